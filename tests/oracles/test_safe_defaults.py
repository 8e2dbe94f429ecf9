"""Under default settings, an attempt gives its own true result or fails, and harms no file."""

import shutil
import subprocess
from contextlib import ExitStack, closing

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from oracles import mirror, privacy
from oracles.attempt import Attempt, carry_out
from oracles.masking import Mask, secrets_in
from oracles.opening import open_oracle
from oracles.outcome import Status
from oracles.quoting import filled_command
from orchestrator.inputs.specs import worker_spec

TOKEN = "made-up-token-333"


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"needs {program}")


@pytest.mark.parametrize(
    ("line", "where"),
    [
        (" *ERROR: increment size smaller than minimum", "/dev/stdout"),
        ("--> FOAM FATAL IO ERROR:", "case/log.simpleFoam"),
        (" *** USER FATAL MESSAGE 9050 (SEKRRS)", "wing.f06"),
        (" THE ANALYSIS HAS NOT BEEN COMPLETED", "job.sta"),
        ("forrtl: severe (174): SIGSEGV", "/dev/stderr"),
    ],
)
def test_a_solver_that_gave_up_has_failed_unless_that_is_called_harmless(attempt, line, where):
    script = f"mkdir case; echo '{line}' >> {where}; echo value 1"
    outcome, _ = attempt(script)
    assert outcome.status is Status.FAILED
    assert line.strip() in outcome.message and "`harmless`" in outcome.message
    assert attempt(script, harmless=line.strip()[4:14])[0].values == {"f1": 1}


def test_talk_of_errors_and_an_old_log_fail_no_run(attempt, write):
    write("old.log", " *ERROR in readinput\n")
    said = ["error = 1e-9", "0 errors", "ERROR NORM 0.1", "** avoids *ERROR in e_c3d", "Error  L2"]
    script = "".join(f"echo '{line}'; " for line in said) + "echo value 1"
    assert attempt(script, files=["old.log"])[0].values == {"f1": 1}


RAMP = """ramp
v1 in 0 pwl(0 0 10u 10)
r1 in out 1k
c1 out 0 1p
{}
.control
tran 0.1u 10u
meas tran {}
quit
.endc
.end
"""


@needs("ngspice")
def test_ngspice_fails_when_it_aborts_or_cannot_measure(attempt, write):
    def run(element, measure):
        write("r.cir", RAMP.format(element, measure))
        outputs = {"f1": {"regex": r"val\s*=\s*(\S+)"}}
        return attempt("", command="ngspice -b r.cir", files=["r.cir"], outputs=outputs)[0]

    assert run("", "val max v(out)").values["f1"] == pytest.approx(10, abs=0.01)
    chatter = "b1 x 0 v = time > 4u ? (v(x) > 0.5 ? 0 : 1) : 0\nrx x 0 1k"
    assert "too small" in run(chatter, "val max v(out)").message
    unreached = run("", "val trig v(out) val=1 rise=1 targ v(out) val=20 rise=1")
    assert unreached.status is Status.BAD_OUTPUT and "failed measurement" in unreached.message


BAR = """*NODE, NSET=all
1,0,0,0
2,1,0,0
*ELEMENT, TYPE=T3D2, ELSET=bar
1,1,2
*MATERIAL, NAME=steel
*ELASTIC
1000,0.3
*PLASTIC
10,0
*SOLID SECTION, ELSET=bar, MATERIAL=steel
0.01
*BOUNDARY
1,1,3
2,2,3
*STEP, NLGEOM
*STATIC
0.1,1,0.01,0.1
*CLOAD
2,1,{}
*NODE PRINT, NSET=all
U
*END STEP
"""


@needs("ccx")
def test_calculix_fails_when_it_gives_up_and_a_script_hides_its_exit_code(attempt, write):
    def run(load):
        write("bar.inp", BAR.format(load))
        outputs = {"f1": {"file": "bar.dat", "regex": r"^ +2 +(\S+)"}}
        return attempt("ccx bar; true", files=["bar.inp"], outputs=outputs)[0]

    assert run(0.05).values["f1"] == pytest.approx(0.005, rel=0.05)
    assert (overloaded := run(0.3)).status is Status.FAILED and "*ERROR" in overloaded.message


def test_the_file_of_fail_on_must_be_written_unless_it_is_optional(attempt):
    rule = {"regex": "diverged", "file": "solvr.log"}
    assert "did not write solvr.log" in attempt("echo value 1", fail_on=rule)[0].message
    assert attempt("echo value 1", fail_on=rule | {"optional": True})[0].values == {"f1": 1}


@pytest.mark.parametrize("reader", [{"column": "Flow"}, {"column": 2}, {"regex": r"\d +(\S+)"}])
def test_the_next_section_is_never_read_for_want_of_an_end(attempt, write, reader):
    links = "Link Flow\n\nName  Flow  Depth\nC1    1.5   0.3\nC2    2.5   0.4\n\n"
    write(
        "net.rpt",
        links + "OUTFALLS LOADING SUMMARY\n\nName  Flow  Depth\nO1    90.5  0.9\nO2    70.5  0.8\n",
    )

    def read(**ends):
        outputs = {"f1": reader | {"take": "max"} | ends}
        return attempt("cat net.rpt", files=["net.rpt"], outputs=outputs)[0].values

    assert read(after="Link Flow", until="OUTFALLS") == {"f1": 2.5}
    assert read(after="Link Flow", until="Outfalls") in ({}, {"f1": 2.5})
    assert read(after="OUTFALLS", until=r"Pumps|\Z") == {"f1": 90.5}
    assert "regex" in reader or not read()


def test_an_old_result_among_the_inputs_is_never_read(attempt, write):
    write("case/out.dat", "value 1\n")
    write(
        "post.py", "def peak(d):\n    return float((d / 'case/out.dat').read_text().split()[1])\n"
    )

    def read(script, key="files", **reader):
        reader = (
            reader
            if "python" in reader
            else {"file": "case/out.dat", "regex": r"value (\S+)"} | reader
        )
        return attempt(script, outputs={"f1": reader}, **{key: ["case"]})[0].values.get("f1")

    for key in ("files", "links"):
        assert read("true", key, python="post.py:peak") is None
        assert read("echo value 5 >> case/out.dat", key, python="post.py:peak") is None
        assert read("echo value 55 > case/out.dat", key, python="post.py:peak") == 55
    assert read("echo gave up >> case/out.dat") is None
    assert read("echo value 5 >> case/out.dat", take="min") is None
    assert read("echo value 5 >> case/out.dat") == 5


def test_a_solver_writes_to_a_copy_of_what_is_linked(attempt, write, monkeypatch):
    monkeypatch.setattr(mirror, "MAX_COPIED_FILE", 20)
    result, scratch = write("case/result.dat", "value 42 from long ago\n"), write("case/a/tmp", "x")
    write("case/mesh", "7\n" * 20)
    script = (
        "echo value $(head -1 case/mesh) > case/result.dat; echo y > case/a/tmp; touch case/new"
    )
    outputs = {"f1": {"file": "case/result.dat", "regex": r"value (\S+)"}}
    outcome, directory = attempt(script, links=["case"], outputs=outputs)
    assert outcome.values == {"f1": 7} and (directory / "case/mesh").is_symlink()
    assert "42" in result.read_text() and scratch.read_text() == "x"
    assert not result.with_name("new").exists()


@settings(max_examples=40)
@given(st.text(" a'\"$`\\;*\n#(~é", max_size=6), st.sampled_from(["", "'", '"']))
def test_a_value_stays_one_argument_inside_a_shell(value, quote):
    script = f"n=$(echo ${{PWD}}); printf '[%s]' {quote}x={{{{ v }}}}{quote} end"
    command = filled_command(["env", "sh", "-e", "-c", script], {"v": value})
    assert subprocess.run(command, capture_output=True).stdout.decode() == f"[x={value}][end]"


@pytest.mark.parametrize(
    "step",
    [
        ["sh", "-c", 'echo "$(solve {{ v }})"'],
        ["sh", "-c", "sh -c 'solve {{ v }}'"],
        ["ssh", "rig", "solve", "{{ v }}"],
        ["python3", "-c", "solve('{{ v }}')"],
    ],
)
def test_a_value_that_cannot_be_kept_whole_is_refused(step):
    assert "steel" in filled_command(step, {"v": "steel"})[-1]
    with pytest.raises(ValueError, match="pass it through env"):
        filled_command(step, {"v": "Young's alloy"})


def test_secrets_are_masked_in_logs_and_messages_and_no_result_is_garbled(attempt):
    env = {"API_TOKEN": TOKEN, "THREADS": "4", "PIN": "1234"}
    script = 'echo "using $API_TOKEN and $PIN"; echo $API_TOKEN > own.cfg; echo value 0.41234'
    outcome, directory = attempt(script, env=env)
    assert outcome.values == {"f1": 0.41234}
    assert (directory / "stdout.txt").read_text() == f"using {'*' * 17} and ****\nvalue 0.41234\n"
    assert privacy.private_files(directory, ["own.cfg", "stdout.txt"]) == {"own.cfg"}
    outcome, _ = attempt('echo "ERROR: $API_TOKEN is refused" >&2; exit 1', env=env)
    assert "is refused" in outcome.message and TOKEN not in outcome.to_json()


def test_the_password_in_an_address_is_masked_alone_too():
    mask = Mask(secrets_in({"DB": "postgres://me:hunter22@db/x", "HOME": "/opt/solver/v1"}, ""))
    assert mask.over(["hunter22 in /opt/solver/v1"]) == ["******** in /opt/solver/v1"]


@pytest.fixture
def python_oracle(campaign_of, write, tmp_path):
    """Gives a function that runs one attempt. All attempts of one source share a worker."""
    with ExitStack() as stack:

        def opened(source, name="f", **settings):
            write("sim.py", source)
            oracle = {"python": f"sim.py:{name}", "outputs": ["f1"]} | settings
            campaign = campaign_of(objectives={"f1": "minimize"}, oracles={"o": oracle})
            log = tmp_path / "run" / "workers" / f"{len(list(tmp_path.glob('run/workers/*')))}.log"
            oracle = stack.enter_context(closing(open_oracle(worker_spec(campaign, "o"), log)))
            return lambda job: carry_out(
                oracle, Attempt(job, {"a": job}, None, tmp_path / f"run/jobs/{job}", [], log)
            )

        yield opened


WRAPPER = """
import os, subprocess
def f(x):
    assert not os.path.exists("scratch")
    open("scratch", "w").close()
    with open("case/in.dat", "w") as deck:
        print(x["a"] * float(open("factor.txt").read()), file=deck)
    subprocess.run("cp case/in.dat out.dat" if x["a"] < 9 else "true", shell=True)
    return {"f1": float(open("out.dat").read()), "place": os.getcwd()}
"""


@pytest.mark.parametrize("is_small", [True, False])
def test_a_python_oracle_works_in_a_fresh_directory(python_oracle, write, monkeypatch, is_small):
    monkeypatch.setattr(mirror, "MAX_ENTRIES", 500 if is_small else 5)
    originals = [write(name, "10") for name in ("factor.txt", "out.dat", "case/in.dat")]
    for index in range(5):
        write(f"case/mesh{index}", "")
    run = python_oracle(WRAPPER.replace("cp case", "rm out.dat; cp case"))
    first, second = run(1), run(2)
    assert [first.values, second.values] == [{"f1": 10}, {"f1": 20}]
    assert first.extras["place"] != second.extras["place"] and "factor.txt" in second.opened
    assert all(path.read_text() == "10" for path in originals)
    kept = originals[0].parent / "run/jobs/1"
    assert {path.name for path in kept.iterdir()} == {"scratch", "case", "out.dat"}
    assert "read out.dat, which the program did not write" in run(9).message
    write("factor.txt", "1000")
    assert run(3).values == {"f1": 3000}


def test_a_wrapped_solver_is_heard_and_its_inputs_are_seen(python_oracle, write, tmp_path):
    source = """
    import pathlib, subprocess
    def f(x):
        subprocess.run(["sh", "run.sh", str(x["a"])])
        list(pathlib.Path("loads").glob("*.txt")), open("run.log").read()
        return float(open("out.txt").read())
    """
    write("loads/a.txt", ""), write("coef.dat", "7"), write("out.txt", "999")
    script = "echo > run.log; [ $1 = 2 ] && echo ' *ERROR in e_c3d'; "
    write("run.sh", script + "[ $1 = 3 ] || cat coef.dat > out.txt")
    run = python_oracle(source)
    assert (first := run(1)).values == {"f1": 7} and {"coef.dat", "loads"} <= set(first.opened)
    assert "*ERROR in e_c3d" in run(2).message and "did not write" in run(3).message


def test_a_solver_that_a_class_keeps_alive_follows_it_into_each_directory(python_oracle, write):
    source = """
    import os, subprocess
    class Session:
        def __init__(self):
            self.deck = os.path.abspath("in.dat")
            open("model", "w").write("3")
            script = "while read _; do echo $(($(cat in.dat) * $(cat model))) > out.dat; echo; done"
            self.solver = subprocess.Popen(script, shell=True, stdin=-1, stdout=-1, bufsize=0)
        def evaluate(self, x):
            open(self.deck, "w").write(str(x["a"]))
            self.solver.stdin.write(b"\\n"), self.solver.stdout.readline()
            print(os.environ["API_TOKEN"])
            return {"f1": float(open("out.dat").read()), "said": os.environ["API_TOKEN"]}
    """
    old = write("out.dat", "0")
    run = python_oracle(source, "Session", env={"API_TOKEN": TOKEN})
    assert [run(job).values["f1"] for job in (1, 2)] == [3, 6] and old.read_text() == "0"
    assert TOKEN not in run(3).to_json() + (old.parent / "run/workers/0.log").read_text()
