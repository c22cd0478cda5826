from pathlib import Path

import pytest

from overhaul import jit


@pytest.mark.parametrize(
    ("edited", "matters"), [("loop", True), ("oracle", True), ("constants", True), ("cli", False)]
)
def test_the_fingerprint_follows_all_that_is_compiled(tmp_path, edited, matters):
    sources = {
        "loop": "from overhaul.jit import kernel\nfrom overhaul.constants import SLACK\n",
        "oracle": "implement(Squares, take_out, cost)\n",
        "constants": "SLACK = 1\n",
        "cli": "",
    }
    for name, text in sources.items():
        (tmp_path / f"{name}.py").write_text(text)
    before = jit._fingerprint(tmp_path)
    (tmp_path / f"{edited}.py").write_text(sources[edited] + "more = 2\n")
    assert (jit._fingerprint(tmp_path) != before) == matters


def test_a_new_fingerprint_replaces_the_cache_and_no_cache_is_no_error(tmp_path, monkeypatch):
    source = tmp_path / "loop.py"
    source.write_text("def scaled(x):\n    return FACTOR * x\n")

    def run(factor, path):
        names = {"FACTOR": factor, "__name__": __name__}
        exec(compile(source.read_text(), str(path), "exec"), names)
        return jit.kernel(names["scaled"])

    for factor in (2, 3):
        monkeypatch.setattr(jit, "_FINGERPRINT", str(factor) * 12)
        scaled = run(factor, source)
        assert scaled(5) == 5 * factor
    assert len(list(Path(scaled.stats.cache_path).glob("*.nbi"))) == 1
    assert run(4, tmp_path / "nowhere" / "loop.py")(5) == 20
