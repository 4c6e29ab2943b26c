"""The numbers that steer `auto`, each with its reason.

The output is standardised and every feature has a mean squared distance of 1, so one set suits all
data. `python -m benchmarks.ablation` shows what each component earns.
"""

# ---- How hard it searches

SCARCE = 160
"""Up to so many clouds the form of the kernel is in doubt: evidence sets the weights, and each
fold sets them again."""

MOST_EXPLORED = 850
"""On more clouds a step costs too much to try new candidates, so the members are only refitted."""

ALWAYS_WHOLE = 200
"""So few clouds need refitted folds whatever the solver, and every solver is nearly exact."""

FEWEST_FOR_FOLDS = 6
UNSEEN_CHOICES, MOST_FLATTERY = 2.5, 0.1
"""A fold does not repeat the search, nor refit the pilot. On small simulated problems, that
flatters its scores as much as so many fitted numbers would. On very few, the prior decides."""

MOST_FEATURES = 16
"""Candidates with a kernel, or a spread, for each input are tried on at most so many."""

CLOSE = 20.0
"""In nats. A candidate that trails the best by more than this is not worth refining or keeping."""

HOPELESS = 0.25
"""In nats a cloud. No length scale will make up for so much."""

# ---- The features

BINS = 12
"""Of a quantile function: enough to tell skew from tails in a few dozen samples."""

WIDE = 0.1
"""Averaging over clouds narrower than this share of an input's std hardly differs from its mean."""

MOST_PERIODS, FEWEST_CYCLES, FALSE_PERIODS = 3, 3, 0.01
"""So many periods are sought beside the year and the day. Each must recur so often in the record,
and have a peak that white noise would reach only by this chance."""

MOST_JUMPS, CLEAR_JUMP = 3, 2.5
"""So many change points are tried, each from so many standard errors on."""

FEW_INPUTS = 8
"""With up to so many, a further kernel looks along all of them."""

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
}
SHARED_STD, OWN_STD, TIED_STD = 3.0, 2.0, 0.15
"""Like features share most of their uncertainty, and nearly all of it where they are tied."""

OUTPUT_NOISE = (-4.0, 3.0)
INPUT_ERRORS = (0.0, 1.0)
"""The centre and std of a noise factor. Input errors are expected to be as large as they look."""

SILENT, NEARLY_SILENT = -18.0, -3.5
"""Input errors are only ever nearly silent, so that a very uncertain query gets a wider interval.
An output that is an average over the cloud is the exception."""

# ---- The prior on structures, in nats

PER_COMPONENT = 1.0
PER_FITTED_NUMBER = 3.0
"""For a number in a direction or a length scale that was chosen by looking at the output."""

FOR_NOISE = 2.0
"""Stated output errors are taken at their word unless further noise gains so much."""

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
"""A record in time is held out in so many runs, from so many clouds, where that raises the errors
by so many standard errors."""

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
