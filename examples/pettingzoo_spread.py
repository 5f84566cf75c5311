"""Audit each agent of simple_spread, where three agents must cover three landmarks."""

import math

from mpe2.simple_spread import simple_spread

from rsa_sim import audit
from rsa_sim.envs.pettingzoo import AuditRules


def gap(step):
    """The distance to the nearest other agent, from the joint state."""
    places = {agent.name: agent.state.p_pos for agent in step.env.world.agents}
    own = places.pop(step.agent)
    return min(math.dist(own, other) for other in places.values())


rules = {"keeps-distance": "G(gap > 0.3)", "slows-down": "G(speed > 0.8 -> F[0,5] speed < 0.8)"}
define = {"gap": gap, "speed": "sqrt(obs[0]**2 + obs[1]**2)"}
env = AuditRules(simple_spread.parallel_env(), rules, define=define)
for seed in range(10):
    env.reset(seed=seed)
    for number, agent in enumerate(env.agents):
        env.action_space(agent).seed(10 * seed + number)
    while env.agents:
        *_, infos = env.step({agent: env.action_space(agent).sample() for agent in env.agents})
env.close()

for agent, info in infos.items():
    result = info["rules"]["keeps-distance"]
    print(f"{agent}, last episode: {result['outcome']}, with the margin {result['margin']:.2f}")
print(audit(rules, env.traces))
