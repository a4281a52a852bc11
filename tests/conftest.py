import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def private_store(tmp_path_factory):
    """Tests leave nothing among the user's files."""
    os.environ["BIDSFORGE_STATE"] = str(tmp_path_factory.mktemp("state"))


@pytest.fixture(scope="session")
def corpus():
    """The folder of real public files, which cannot be shipped."""
    folder = os.environ.get("BIDSFORGE_CORPUS")
    if not folder or not Path(folder).is_dir():
        pytest.skip("BIDSFORGE_CORPUS does not name the folder of real files")
    return Path(folder).resolve()


@pytest.fixture
def out(tmp_path):
    return tmp_path / "bids"


@pytest.fixture
def cli(capsys):
    """Run the command line in this process; gives the exit status, stdout and stderr."""
    from bidsforge.cli import main

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return stopped.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def scan(tmp_path):
    from scanner import Scanner

    return Scanner(tmp_path / "dicom")
