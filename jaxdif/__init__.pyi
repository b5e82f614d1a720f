# The public names. The package reads this list too: a line here is all that a new one needs.

from jaxdif import core as core
from jaxdif.data.io.reading import read as read
from jaxdif.data.long import widen as widen
from jaxdif.errors import InputError as InputError
from jaxdif.errors import JaxdifWarning as JaxdifWarning
from jaxdif.methods.audit.api import audit as audit
from jaxdif.methods.audit.result import AuditResult as AuditResult
from jaxdif.methods.formula.fit import fit as fit
from jaxdif.methods.formula.result import FitResult as FitResult
from jaxdif.methods.latent.calibration.calibrate import calibrate as calibrate
from jaxdif.methods.latent.calibration.result import Calibration as Calibration
from jaxdif.methods.latent.irt_lr import irt_lr as irt_lr
from jaxdif.methods.latent.lasso import lasso as lasso
from jaxdif.methods.latent.lord_raju.lord import lord as lord
from jaxdif.methods.latent.lord_raju.raju import raju as raju
from jaxdif.methods.latent.ml1.ml1 import ml1 as ml1
from jaxdif.methods.latent.result import LatentResult as LatentResult
from jaxdif.methods.latent.score_test.irt_score import irt_score as irt_score
from jaxdif.methods.linking.api import link as link
from jaxdif.methods.linking.api import link_chain as link_chain
from jaxdif.methods.linking.api import link_trend as link_trend
from jaxdif.methods.linking.result import LinkResult as LinkResult
from jaxdif.methods.observed.breslow_day import breslow_day as breslow_day
from jaxdif.methods.observed.delta_plot import delta_plot as delta_plot
from jaxdif.methods.observed.logistic import logistic as logistic
from jaxdif.methods.observed.mantel_haenszel import mantel_haenszel as mantel_haenszel
from jaxdif.methods.observed.nominal import nominal as nominal
from jaxdif.methods.observed.nonparametric import nonparametric as nonparametric
from jaxdif.methods.observed.ordinal import ordinal as ordinal
from jaxdif.methods.observed.sibtest import sibtest as sibtest
from jaxdif.methods.observed.standardization import standardization as standardization
from jaxdif.methods.rmsd.result import RMSDResult as RMSDResult
from jaxdif.methods.rmsd.rmsd import rmsd as rmsd
from jaxdif.outputs.saving import load as load
from jaxdif.results.by import ResultsBy as ResultsBy
from jaxdif.results.comparison import compare as compare
from jaxdif.results.dif import DIFResult as DIFResult
from jaxdif.runtime.cache import disable_cache as disable_cache
from jaxdif.runtime.cache import enable_cache as enable_cache
from jaxdif.simulation.generators import Simulation as Simulation
from jaxdif.simulation.generators import simulate as simulate
from jaxdif.simulation.result import StudyResult as StudyResult
from jaxdif.simulation.studies import study as study

__version__: str
