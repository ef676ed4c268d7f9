from .data.corpus import Corpus as Corpus
from .data.observations import Observations as Observations
from .errors import DataWarning as DataWarning
from .errors import InputError as InputError
from .errors import StoreError as StoreError

__version__: str
