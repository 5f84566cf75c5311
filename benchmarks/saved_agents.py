"""`simulate` with a saved MLP policy, against Stable-Baselines3's `evaluate_policy`."""

import tempfile
from importlib.util import find_spec

import gymnasium

from benchmarks.measure import agree, race, ratio, report
from rsa_sim import simulate

EPISODES = 20
RULES = {"tame": "G(abs(obs[2]) < 5)", "alive": "G(reward > -100)"}


def compare(algorithm: str, env_id: str) -> None:
    import stable_baselines3
    from stable_baselines3.common.evaluation import evaluate_policy
    from stable_baselines3.common.monitor import Monitor

    class Reseeded(gymnasium.Wrapper):
        """Has the episodes of `simulate`, so that both do the same work."""

        resets = 0

        def reset(self, **_):
            self.resets += 1
            return self.env.reset(seed=seeds[(self.resets - 1) % EPISODES])

    def ours():
        rows = simulate(env_id, agent, rules=RULES, episodes=EPISODES).episodes()
        return [row for row in rows if row["rule"] == "tame"]

    def theirs():
        env = Monitor(Reseeded(gymnasium.make(env_id)))
        return evaluate_policy(model, env, EPISODES, return_episode_rewards=True)[1]

    model = getattr(stable_baselines3, algorithm)("MlpPolicy", env_id, seed=0, device="cpu")
    if algorithm == "PPO":
        model.learn(4096)  # An untrained lander falls at once.
    with tempfile.TemporaryDirectory() as folder:
        model.save(f"{folder}/model.zip")
        agent = f"{algorithm}:{folder}/model.zip"
        rows = ours()
        seeds = [row["seed"] for row in rows]
        agree([row["steps"] - 1 for row in rows], theirs(), "the lengths of the episodes")
        what = f"{algorithm} on {env_id}: evaluate_policy over simulate"
        report(what, ratio(*race(theirs, ours, rounds=3)))


def run() -> None:
    if not (find_spec("stable_baselines3") and find_spec("Box2D")):
        print("  skipped: it needs Stable-Baselines3 and Box2D")
        return
    import torch

    torch.set_num_threads(1)
    compare("PPO", "LunarLander-v3")
    compare("SAC", "Pendulum-v1")
