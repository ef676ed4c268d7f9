from . import plots as plots
from . import theory as theory
from .analysis.diagnostics import Diagnostics as Diagnostics
from .analysis.export import export_table as export_table
from .data.corpus import Corpus as Corpus
from .data.observations import Observations as Observations
from .data.read import read_corpus as read_corpus
from .data.read_numbers import read_observations as read_observations
from .errors import DataWarning as DataWarning
from .errors import InputError as InputError
from .errors import StoreError as StoreError
from .fitting import fit as fit
from .fitting import open as open
from .fitting import resume as resume
from .mixture.model import MixtureModel as MixtureModel
from .mixture.model import NormalInverseWishart as NormalInverseWishart
from .mixture.run import MixtureRun as MixtureRun
from .theory import NGG as NGG
from .theory import PitmanYor as PitmanYor
from .theory import log_stirling as log_stirling
from .topics.model import TopicModel as TopicModel
from .topics.prediction import Score as Score
from .topics.run import TopicRun as TopicRun
from .updating import update as update
from .workflow.runner import run_workflow as run_workflow

__version__: str
