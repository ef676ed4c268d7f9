from .data.corpus import Corpus as Corpus
from .data.observations import Observations as Observations
from .data.read import read_corpus as read_corpus
from .data.read_numbers import read_observations as read_observations
from .errors import DataWarning as DataWarning
from .errors import InputError as InputError
from .errors import StoreError as StoreError

__version__: str
