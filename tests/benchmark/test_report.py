import csv
import html.parser
import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest

import type_mating as tm
from type_mating.benchmark import leaderboard, plot_curves, published_results, write_report
from type_mating.benchmark.published import beside_published
from type_mating.benchmark.report import formats, tables
from type_mating.benchmark.report.diagnosis import action_tables
from type_mating.benchmark.report.figures import holding_cost_picture
from type_mating.benchmark.report.maps import map_pictures
from type_mating.benchmark.report.summary import summarise
from type_mating.benchmark.store import Results
from type_mating.cli.sweeps import print_leaderboard

from helpers import NASTY

needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
LEARNED = {
    "curve": [[50, 8, 20, True]],
    "reported": [[50, {"loss": 0.5, "gain": 7}]],
    "access": {"problem": False, "actions": True, "shared_arrivals": False},
    "notices": [NASTY],
}


def tables_of(summary):
    """Those of a report on problems, in its order, with no picture drawn."""
    names = (
        "leaderboard failure comparison difference excess_cost gap simulated paper learners notice"
    )
    return [t for name in names.split() if (t := getattr(tables, f"{name}_table")(summary)).rows]


class Page(html.parser.HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.links = set(), "", []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for key, value in attrs if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def sheet(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def assert_compiles_and_fits(folder):
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "report.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-2000:]
    assert not re.search("Overfull|too large|multiply.defined", done.stdout)


@pytest.fixture(scope="module")
def nasty(made_up, tmp_path_factory):
    """The folder of a report whose every name and message would do harm as markup."""
    folder = tmp_path_factory.mktemp("reports") / "$a_b$ & %c"
    mapped = {"gain": 9, "map": ["0 0 0"]}
    gains = {(NASTY, NASTY): [mapped, "failed"], (NASTY, "_lost"): ["failed"], (NASTY, "h2"): [8]}
    made_up(gains, folder, **LEARNED)
    return write_report(folder, against=NASTY).parent


def test_users_text_stays_text(nasty):
    page = Page(nasty / "index.html")
    assert "b" not in page.tags
    assert NASTY.split(" \x1b")[0] in page.text
    for path in nasty.rglob("*.csv"):
        with path.open(newline="", encoding="utf-8") as file:
            rows = list(csv.reader(file))
        assert len({len(row) for row in rows}) == 1
        assert not any(cell.startswith(("=", "@")) for row in rows for cell in row)
    assert len(sheet(nasty / "runs.csv")) == 4
    written = (nasty / "tables.tex").read_text("ascii")
    assert r"=\textless{}b\textgreater{}\$x\_1\$ \& 50\% \#\textbar{}\textbackslash{}" in written
    assert r"\'{e}{[}U+4E2D{]}" in written
    assert r"=\<b\>\$x\_1\$ \& 50% \#\|\\input{a}" in (nasty / "tables.md").read_text("utf-8")
    assert all(re.fullmatch(r"[\w.-]+", path.name) for path in nasty.rglob("*"))


def test_the_page_links_to_every_table_and_figure_and_loads_nothing(nasty):
    page = Page(nasty / "index.html")
    linked = {link for link in page.links if not link.startswith(("data:", "#"))}
    written = {path.relative_to(nasty).as_posix() for path in nasty.rglob("*.*")}
    assert linked == written - {"index.html"}
    for shown in ("structured +A", "1 failed", "Traceback of", "Notices", "100 steps and 2 seeds"):
        assert shown in page.text
    with pytest.raises(tm.InputError, match="--force"):
        write_report(nasty.parent)


def test_curves_hold_the_final_policy_and_the_entrys_figures(nasty):
    keys = ("steps", "gap_percent", "loss", "reported gain")
    assert [[row[key] for key in keys] for row in sheet(nasty / "curves.csv")] == [
        ["50", "20.0", "0.5", "7"],
        ["100", "10.0", "", ""],
    ]


@needs_latex
def test_the_latex_compiles_and_fits_a_page(nasty, made_up):
    """Also with more rows and columns than a page holds, and with the paper's table."""
    many = made_up({(f"p{k}", f"policy {n}"): [9, 8] for k in range(40) for n in range(8)})
    for name in ("report.tex", "tables.tex"):
        shutil.copy(nasty / name, name)
    with Path("tables.tex").open("a") as file:
        for summary in summarise([many, published_results("quick")]):
            name = summary.results.name
            for table in tables_of(summary):
                print(*formats.as_latex(table, name, name + table.name), r"\clearpage", file=file)
    assert_compiles_and_fits(Path())


def test_curves_end_at_the_tables_mean(made_up):
    gains = {("a", "x"): [9.9, 9.8, 9], ("b", "x"): [9.5, 9.5, "failed"], ("c", "x"): [9, 9, 9]}
    results = made_up(gains | {("a", "h2"): [9.9], ("b", "h2"): [9.8], ("c", "h2"): [6]}, **LEARNED)
    means = {row["policy"]: row["mean_excess_cost"] for row in leaderboard(results)}
    (axes,) = plot_curves(results).axes
    assert [line.get_ydata()[-1] for line in axes.lines] == pytest.approx([means["x"], means["h2"]])
    assert "Mean over 3 problems" in axes.get_title()
    panels = plot_curves(results, by_problem=True, only=["ours=x"], measure="gap").axes
    assert [axes.lines[0].get_ydata()[-1] for axes in panels] == pytest.approx([13 / 3, 20, 10])
    assert [line.get_label() for line in panels[0].lines] == ["ours, 1 failed"]
    with pytest.raises(tm.InputError, match="no learning curves"):
        plot_curves(made_up(gains))


@pytest.mark.parametrize(
    "only",
    [["B=v lr=1,2", "h2", "u"], ["B = v lr=1,2", "h2, u"], {"B": "v lr=1,2", "h2": "h2", "u": "u"}],
)
def test_rows_are_chosen_ordered_and_renamed(made_up, only):
    gains = {("a", "u"): [9.9], ("a", "v lr=1,2"): [7], ("a", "w"): [10], ("a", "h2"): [9]}
    (summary,) = summarise([made_up(gains)], only, against="B")
    standings, compared, *_ = tables_of(summary)
    assert [(row[0].text, row[3].best) for row in standings.rows] == [
        ("B", False),
        ("h2", False),
        ("u", True),
    ]
    assert [[cell.text for cell in row] for row in compared.rows] == [
        ["h2", "+100.0", "1.00", "1 of 1"],
        ["u", "+145.0", "1.00", "1 of 1"],
    ]
    with pytest.raises(tm.InputError, match="Unknown policy to show 'z'"):
        summarise([made_up(gains)], ["u,z"])


def test_neither_the_optimum_nor_a_run_that_overspent_is_the_best_of_its_class(made_up):
    gains = {("a", "optimal"): [10], ("a", "x"): [{"gain": 9.9, "steps_used": 200}]}
    gains |= {("a", "y"): {1000: 9}, ("a", "z"): [8.5], ("a", "h2"): [8]}
    gains[("a", "told")] = [{"gain": 7, "access": {"problem": True}}]
    table = tables_of(*summarise([made_up(gains)]))[0]
    assert [row[0].text for row in table.rows if row[3].best] == ["h2", "y (tuning)"]


def test_the_terminals_leaderboard_fits_80_columns_and_cuts_nothing(made_up, capsys):
    label = "thresholds-from-the-night-shift-card-week-42"
    access = {"access": {"problem": False, "actions": True, "shared_arrivals": True}}
    print_leaderboard(*summarise([made_up({("a", label): [-90, 9, 9]}, **access)]))
    lines = capsys.readouterr().out.splitlines()
    assert max(map(len, lines)) <= 80
    assert " ".join(lines[2].split()[1:]) == "1700.0 [0.0, 8799.4] 340.000 structured +A +S <-"
    assert "".join(line.split()[0] for line in lines[2 : lines.index("")]).startswith(label)


def test_the_terminal_gives_medians_wins_starts_and_declared_steps(made_up, capsys):
    gains = {(p, "x"): [gain] for p, gain in zip("abc", [9.9, 9.8, 4], strict=True)}
    access = {"problem": False, "actions": False, "shared_arrivals": False, "declared_steps": True}
    results = made_up(gains | {(p, "h2"): [9] for p in "abc"}, access=access, start_gain=5)
    print_leaderboard(*summarise([results]))
    printed = " ".join(capsys.readouterr().out.split())
    assert "x 105.0 10.0 21.000 2 of 3 general +D <-" in printed
    assert "The excess cost at step 0 was 250.0% for x." in printed
    assert "+D declared its steps" in printed


def test_no_table_or_figure_mixes_budgets_unseen(made_up):
    results = made_up({("a", "x"): [9], ("a", "y"): [8], ("a", "h2"): [7]}, **LEARNED)
    assert list(summarise([results])[0].labels.values()) == ["h2", "x", "y"]
    results.runs[1]["settings"] = {"steps": 61_440}
    (summary,) = summarise([results], against="h2")
    for table in tables_of(summary):
        texts = {*table.header, *(cell.text for row in table.rows for cell in row)}
        assert {"x (100 steps)", "y (61,440 steps)"} <= texts, table.name
    assert plot_curves(results).axes[0].lines[1].get_label() == "y (61,440 steps)"
    assert summarise([results], only=["x"], against="y")[0].rival == "y (61,440 steps)"


def test_a_sweep_stands_beside_the_published_runs_with_its_budget():
    quick = published_results("quick")
    mine = [run | {"policy": "mine"} for run in quick.runs if run["policy"] == "ppo"]
    quick.plan.policies = {"mine": quick.plan.policies["ppo"]}
    results = beside_published(Results("mine", quick.plan, mine))
    rows = {row["policy"]: row for row in leaderboard(results, against="mine")}
    assert (rows["published ppo"]["difference"], rows["published ppo"]["steps"]) == (0, 300_000)
    assert (rows["published ppo-free"]["steps"], rows["h2"]["problems"]) == (1_500_000, 3)
    assert "published sb3-ppo" not in rows  # it ran on one of the three problems


def test_maps_include_the_optimum(made_up):
    results = made_up({("a", "x"): [{"gain": 9, "map": ["0 0 0"]}], ("a", "h2"): [8]})
    (picture,) = map_pictures(*summarise([results]))
    assert [axes.get_title() for axes in picture.figure.axes] == ["optimal", "x"]


def test_the_papers_figure_has_the_sweeps_bound():
    (summary,) = summarise([published_results("panel")])
    (picture,) = holding_cost_picture(summary)
    drawn = picture.figure.axes[0].lines[1].get_ydata()
    assert list(drawn) == [gains.bound.value for gains in summary.references.values()]


def test_a_report_that_is_replaced_leaves_no_stale_table(made_up, cli):
    made_up({("a", "optimal"): [10], ("a", "h2"): [8]}, "sweep")
    assert "+100.0" in cli("report", "sweep", "--against", "h2", "--only", "optimal")
    Path("sweep/report/tables/mine.tex").touch()
    assert Path("sweep/report/tables/sweep-comparison.tex").exists()
    again = cli("report", "sweep", "--against", "optimal", "--only", "optimal", "--force", "--json")
    assert json.loads(again)["sweeps"][0]["against"] == ["optimal"]
    assert not Path("sweep/report/tables/sweep-comparison.tex").exists()
    assert Path("sweep/report/tables/mine.tex").exists()


@pytest.mark.parametrize(
    ("methods", "name"),
    [
        (["fluid"], "fluid bound"),
        (["optimum", "hindsight"], "optimum or hindsight bound"),
        (["fluid", "hindsight"], "upper bound"),
    ],
)
def test_a_caption_names_the_bound_that_gaps_are_from(made_up, methods, name):
    runs = {(m, "h2"): [{"gain": [8, 9], "bound": {"value": 10, "method": m}}] for m in methods}
    note = tables_of(*summarise([made_up(runs)]))[0].note
    assert f"Gaps are from the {name}." in note
    assert "All gains are simulated" in note
    assert ("upper 95% limit" in note) == ("hindsight" in methods)


def test_the_table_of_simulated_gains_leaves_out_exact_ones(made_up):
    (summary,) = summarise([made_up({("a", "x"): [[8.9, 9.1]], ("a", "h2"): [8]})])
    (table,) = (table for table in tables_of(summary) if table.name == "simulated")
    assert [list(map(str, row)) for row in table.rows] == [
        ["a", "x", "9.000 [7.729, 10.000] *", "+1.000 [-0.271, 2.000] *"]
    ]


def test_a_caption_says_which_mean_leaves_out_a_problem(made_up):
    unsolved = {"gain": 9, "bound": {"value": 12, "method": "fluid"}}
    (summary,) = summarise([made_up({("a", "h2"): [9], ("b", "h2"): [unsolved]})])
    note = tables_of(summary)[0].note
    assert summary.rows["h2"]["mean_excess_cost"] == pytest.approx(50)
    assert "The mean excess cost leaves out 1 problem" in note
    assert "gap leaves out" not in note


def beside_kits(**more):
    """A poor entry on `kits-5`, with a map, beside the published runs."""
    kits = published_results("kits")
    runs = [run for run in kits.runs if run["problem"] == "kits-5"]
    drawn = next(run for run in runs if run["policy"] == "ppo")
    mine = drawn | {"policy": "mine", "gain": 0.0}
    kits.plan.policies = {"mine": {"kind": "entry", "source": "mine"}}
    kits.plan.problems = {"kits-5": kits.plan.problems["kits-5"]}
    both = beside_published(Results("sweep", kits.plan, [mine]))
    for run in (run for run in both.runs if "map" in run):  # only maps of one slice stand together
        run |= {key: drawn[key] for key in ("map", "map_slice")}
    return summarise([both], **more)[0]


def test_the_users_entry_is_in_every_map_and_no_title_runs_into_ticks():
    (picture,) = map_pictures(beside_kits())
    picture.figure.draw_without_rendering()
    panels = picture.figure.axes
    assert [axes.get_title().split()[0] for axes in panels[:2]] == ["optimal", "mine"]
    assert len(panels) == 6
    for above, below in zip(panels, panels[3:], strict=False):
        assert below.title.get_window_extent().y1 < above.xaxis.get_tightbbox().y0


def test_a_published_learner_goes_by_its_bare_name():
    summary = beside_kits(against="ppo-average", only=["mine", "ppo-average", "PPO=ppo"])
    assert summary.against == "published ppo-average"
    assert list(summary.names.values()) == ["mine", "published ppo-average", "PPO"]
    note = tables.comparison_table(summary).note
    assert "Seeds are not for mine," in note
    assert "paired by problem, seed" not in note


def test_the_users_entry_stands_out_in_every_table(nasty):
    page = (nasty / "index.html").read_text("utf-8")
    markdown = (nasty / "tables.md").read_text("utf-8").split("## ")[1:]
    listed = re.findall(r"<table>.*?</table>", page, re.S)
    naming = [table for table in listed if "_lost" in table]
    assert len(naming) >= 4
    assert all(re.search(r'own name">_lost', table) for table in naming)
    assert not any(re.search(r"own[^>]*>h2", table) for table in listed)
    assert sum(r"***\_lost***" in table for table in markdown) == len(naming)
    assert (nasty / "tables.tex").read_text().count(r"\itshape \_lost}") >= len(naming)


def test_the_loss_by_action_is_a_mean_over_seeds(made_up):
    def run(gain, *actions):
        keys = ("action", "frequency", "optimal_frequency", "shortfall", "loss")
        return {
            "gain": gain,
            "actions": [dict(zip(keys, a, strict=True)) for a in actions],
            "holding": 0.5,
        }

    runs = [
        run(9, (0, 1, 0.8, 0, 1), (1, 0, 0.2, 0.5, 0)),
        run(8, (0, 0.5, 0.8, 0, 0), (1, 0, 0.2, 0.5, 0), (3, 0.5, 0, 1, 2)),
    ]
    (summary,) = summarise([made_up({("a", "x"): runs, ("a", "h2"): [8]})])
    rows = [[cell.text for cell in row] for row in dict(action_tables(summary))["a"].rows]
    assert [row[1:] for row in rows] == [
        ["0.250", "0.000", "0.500", "1.000"],
        ["0.750", "0.800", "0.000", "0.500"],
        ["0.000", "0.200", "0.500", "0.000"],
        ["", "", "0.500", ""],
    ]
    assert [row[0] for row in rows[:2]] == ["mate all", "wait"]
