from rsa_sim.engine.assessment import Assessment, assess
from rsa_sim.engine.auditing import audit
from rsa_sim.engine.monitor import RuleMonitor
from rsa_sim.engine.status import Outcome, Status
from rsa_sim.engine.trace import Trace
from rsa_sim.errors import RsaError, RsaWarning
from rsa_sim.logic.formula import Formula
from rsa_sim.logic.parser import parse
