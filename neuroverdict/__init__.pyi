from . import plugins as plugins
from . import transforms as transforms
from .acquisition.source import SourceOptions as SourceOptions
from .api.adaptation import adapt as adapt
from .api.cohorts import evaluate as evaluate
from .api.cohorts import predict as predict
from .api.cohorts import train as train
from .api.decoders import train_decoder as train_decoder
from .api.features import features as features
from .api.inspection import inspect as inspect
from .api.pipeline import Pipeline as Pipeline
from .api.read_raw import read_raw as read_raw
from .api.recordings import report_recording as report_recording
from .api.run import run as run
from .base.errors import InputError as InputError
from .base.errors import SourceLostError as SourceLostError
from .inference.messages import Epoch as Epoch
from .inference.messages import Features as Features
from .inference.messages import Message as Message
from .inference.messages import Status as Status
from .inference.messages import Trial as Trial
from .inference.messages import Verdict as Verdict
from .inference.subscriber import Subscriber as Subscriber
from .models.model import Model as Model
from .models.model import load_model as load_model
from .training.evaluation.results import Evaluation as Evaluation

__version__: str
