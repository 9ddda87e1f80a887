"""What a caller gives and gets: the settings, the result, the observer and the errors."""

from ._errors import InputError, NoEstimateError
from ._result import Excitations, Observer, Progress, Result, observable_errors
from ._settings import OPTIONS, Settings
from ._values import FLAG, one_of

__all__ = [
    "FLAG",
    "OPTIONS",
    "Excitations",
    "InputError",
    "NoEstimateError",
    "Observer",
    "Progress",
    "Result",
    "Settings",
    "observable_errors",
    "one_of",
]
