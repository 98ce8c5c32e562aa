"""How estimators, errors, tests and replicates are stored."""

from kettenring.inference.delta import Errors
from kettenring.inference.estimator import Estimator, Points
from kettenring.inference.hypothesis import HypothesisTest
from kettenring.inference.reliability import Support
from kettenring.inference.resampling import Replicates
from kettenring.inference.rotated import Rotated, Unrotated
from kettenring.solvers.rotation import Rotation
from kettenring.storage.kinds import declare

declare("", Estimator, "sample params values mass records neighbours bounds log_scale sign_groups")
declare("errors", Errors, "params values bias notes on_axes gaps df kurtosis")
declare("support", Support, "cases clusters df stretch all_cases")
declare("test", HypothesisTest, "statistic df pvalue null distribution df_denom pairwise")
declare("points", Points, "masses principal distances sides parts")
declare("replicates", Replicates, "params values failed reordered further centres")
declare("rotated_axes", Rotated, "base unrotated rotation turn mixing correlations")
declare("unrotated", Unrotated, "powers weights is_category")
declare("rotation", Rotation, "method normalize")
