"""The numbers that steer `auto`, each with its reason.

The output is standardised and every feature has a mean squared distance of 1, so one set suits all
data. `python -m benchmarks.ablation` shows what each component earns.
"""

# ---- How hard it searches

SCARCE = 160
"""Up to this number of clouds the form of the kernel is in doubt: evidence sets the weights, and
each fold sets them again."""

MOST_EXPLORED = 850
"""On more clouds a step costs too much to try new candidates, so the members are only refitted."""

ALWAYS_WHOLE = 200
"""Up to this size, refitted folds are needed and every solver is nearly exact."""

FEWEST_FOR_FOLDS = 6
UNSEEN_CHOICES, MOST_OPTIMISM = 2.5, 0.1
"""A fold does not repeat the search, nor refit the pilot. On small simulated problems, its
optimism is that of 2.5 further fitted numbers. On very few clouds the prior caps it."""

MOST_FEATURES = 16
"""Candidates with a kernel, or a spread, for each input are too dear on more features."""

CLOSE = 20.0
"""In nats. A candidate that trails the best by more than this is not worth refining or keeping."""

HOPELESS = 0.25
"""In nats a cloud. No length scale will make up for a larger gap."""

# ---- The features

BINS = 12
"""Of a quantile function: enough to tell skew from tails in a few dozen samples."""

WIDE = 0.1
"""Averaging over clouds narrower than this share of an input's std hardly differs from its mean."""

MOST_PERIODS, FEWEST_CYCLES, FALSE_PERIODS = 3, 3, 0.01
"""The periods sought beside the year and the day, the cycles of each that the record must hold,
and the chance that white noise would reach its peak."""

MOST_JUMPS, CLEAR_JUMP = 3, 2.5
"""The change points that are tried, and the standard errors that each must reach."""

FEW_INPUTS = 8
"""Up to this number of inputs, it is cheap for a further kernel to look along all of them."""

# ---- The prior on the log hyperparameters: each role's centre for its weights and its amplitude

CENTRES = {
    "joint": (-1.2, 1.5),  # smooth, and so with an amplitude above the output's variance
    "additive": (-0.5, 0.5),
    "detail": (2.5, -2.5),  # short in range, and weak
    "group": (1.0, -2.0),
    "linear": (0.0, -1.0),
    "average": (0.0, 0.0),
    "cycle": (-1.5, 0.0),
    "trend": (0.0, -2.0),
    "drift": (0.0, -2.0),
    "jump": (0.0, -1.0),
    "line": (1.0, 0.0),
    "bias": (-1.2, -1.0),
}
SHARED_STD, OWN_STD, TIED_STD, BIAS_STD = 3.0, 2.0, 0.15, 1.0
"""Like features share most of their uncertainty, and nearly all of it where they are tied. A bias
is held smooth, since the few clouds of a level cannot tell a rough one from noise."""

OUTPUT_NOISE = (-4.0, 3.0)
INPUT_ERRORS = (0.0, 1.0)
"""The centre and std of a noise factor. Input errors are expected to be as large as they look."""

ZERO, NEARLY_ZERO = -18.0, -3.5
"""Input errors are only fixed near zero, so that a very uncertain query gets a wider interval.
An output that is an average over the cloud is the exception."""

# ---- The prior on structures, in nats

PER_COMPONENT = 1.0
PER_FITTED_NUMBER = 3.0
"""For a number in a direction or a length scale that was chosen by looking at the output."""

FOR_NOISE = 2.0
"""Stated output errors are taken at their word unless further noise gains this."""

FOR_RETURN = 3.0
"""Against a random walk. With its Occam factor this is about Dickey and Fuller's test at 5 %."""

WHOLE_RECORD, WALK = -1.8, -5.0
"""The log weights of the clock for a length scale of one record, and of five, which is a walk."""

FOR_MIDDLES, FOR_DIRECTIONS = 2.0, 1.0
FOR_WARP = 3.0
"""A warp also sets a limit at zero, so its gain less one standard error must pass this."""

FEWEST_FOR_WARP, WARP_RANGE = 12, 2.0
"""On fewer clouds none can be told from another, nor on outputs that span less than this ratio."""

# ---- Averaging

TEMPERATURE = 2.0
"""Laplace's method is rough, so evidence counts at half strength."""

ALIKE = 0.1
"""Candidates whose means differ by less than this share of their error count as one."""

NEGLIGIBLE = 0.005
"""A share of the held-out error that is not worth a second member, another kernel, or folds."""

RUNS, FEWEST_FOR_RUNS, CLEAR_RUNS = 10, 30, 2.5
"""The runs in which a record in time is held out, the clouds that this takes, and the standard
errors by which it must raise the errors."""

# ---- Noise

ELSEWHERE = 0.2
"""The pilot's slopes are uncertain, so this share of an input error uses its typical slope."""

CEILING = 3.0
"""However uncertain the input, a standardised output cannot stray much more than it ever does."""

MOST_LEVERAGE = 0.35
"""A pilot that follows outputs more closely than this would let each set its own noise."""

# ---- Outliers

GROSS = 6.0
"""The stds at which an error suggests an outlier even before the noise is well modelled."""

FALSE_ALARMS = 0.04
"""Once the noise is modelled, the share of clean data sets that would seem to hold an outlier."""

TAME = 2.3
"""An outlier gets just the variance that brings its held-out error down to this many stds."""

OUTLIER_GAIN = 0.015
"""The share by which discounting outliers must lower the held-out errors of the other clouds."""
