"""The built wheel, run outside the checkout from a read-only install."""

import json
import subprocess
import sys

from tests.deploy.declared import image_variables
from tests.support.needs import ROOT


def test_the_install_is_the_one_imported_and_cannot_be_written(image):
    where = "import consumers, streamsketch; print(consumers.__file__, streamsketch.__file__)"
    paths = image.run([sys.executable, "-c", where]).stdout.split()
    assert paths == [str(image.site / p / "__init__.py") for p in ("consumers", "streamsketch")]
    write = image.run([sys.executable, "-c", f"open({str(image.site / 'new')!r}, 'w')"])
    assert "PermissionError" in write.stderr


def test_the_wheel_holds_every_file_of_the_packages(image):
    def files(root):
        found = (p for name in ("streamsketch", "consumers") for p in (root / name).rglob("*"))
        return {p.relative_to(root) for p in found if p.is_file() and "__pycache__" not in p.parts}

    assert files(image.site) == files(ROOT)


def test_the_dockerfiles_variables_key_the_kernels_by_no_particular_processor():
    key = "from numba.core.registry import cpu_target as t; print(t.target_context.codegen()"
    key += ".magic_tuple()[1:])"
    out = subprocess.check_output([sys.executable, "-c", key], env=image_variables(), text=True)
    assert out.strip() == "('generic', '')"


def test_files_are_ingested_and_joined_without_compiling(image, tmp_path):
    (tmp_path / "orders.csv").write_text("user,amount\nann,2\nann,3\nbob,5\n")
    (tmp_path / "users.jsonl").write_text('{"user": "ann", "age": 40}\n{"user": "cy", "age": 7}\n')
    commands = [
        ["ingest", tmp_path / "orders.csv", "--column=orders", "--key=user", "--value=amount"],
        ["ingest", tmp_path / "users.jsonl", "--column=users", "--key=user", "--value=age"],
        ["query", "orders", "users", "--json"],
    ]
    for command in commands:
        outcome = image.run([*image.command, *command, "--store", tmp_path / "store"])
        assert outcome.returncode == 0, outcome.stderr
        assert "Compiling kernels" not in outcome.stderr
    assert json.loads(outcome.stdout)["inner_product"]["value"] == (2 + 3) * 40
