"""Every error that the core raises on purpose."""


class PwagpError(Exception):
    """The root of the tree. The message names the place, the fault and the remedy."""


class InputError(PwagpError, ValueError):
    """Clouds, targets or options that cannot be used as given."""


class TooCostlyError(InputError):
    """Valid input on which the chosen method would take too much time or memory."""


class MissingExtraError(PwagpError, ImportError):
    """An optional dependency is not installed. The message gives the install command."""


class FormatError(PwagpError):
    """A stored model that is damaged, foreign, or from a newer release."""
