"""How a multiple correspondence analysis is stored."""

from kettenring.methods.mca.eigen import EigenMCA
from kettenring.methods.mca.estimator import MCAEstimator, Variant
from kettenring.methods.mca.joint import JointMCA
from kettenring.methods.mca.joint_solver import JointProblem
from kettenring.methods.mca.result import MCAResult
from kettenring.storage.kinds import declare

declare("mca", MCAResult)
declare("mca.variant", Variant, "term_weights is_active form scaling")
declare("", MCAEstimator, "variant coded shares weights standard roots")
declare("mca.axes", EigenMCA, "_vectors")
declare("mca.joint", JointMCA, "max_iter tol problem is_small is_unique")
declare("mca.joint_problem", JointProblem, "blocks masses between ratios")
