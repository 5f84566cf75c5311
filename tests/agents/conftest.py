import shutil
from pathlib import Path

import pytest

CONFIG = "!!python/object/apply:collections.OrderedDict\n- - - policy\n    - MlpPolicy\n"


@pytest.fixture(scope="module")
def sb3(need):
    need("sb3_contrib")
    return need("stable_baselines3")


@pytest.fixture
def run(sb3, shared, cli):
    """A copy of a published run. Call it to add settings to the config."""
    shutil.copytree(shared / "public/zoo/ppo/CartPole-v1_1", "run", copy_function=shutil.copyfile)
    for folder in ("run", "run/CartPole-v1"):
        Path(folder).chmod(0o755)

    def configure(**settings):
        pairs = "".join(f"  - - {key}\n    - {value}\n" for key, value in settings.items())
        Path("run/CartPole-v1/config.yml").write_text(CONFIG + pairs)

    return configure
