"""Quino et al. 2024: Table 1 and Figure 5."""

from stagejax.evaluation.sweep_tables import summary_rows
from stagejax.report import sweep_sections
from stagejax.report.page import Page
from stagejax.report.papers.beside import Row, beside_table, published
from stagejax.report.papers.study import Paper, Study, add_people

_COLUMNS = {
    "accuracy": ("Accuracy", 3),
    "kappa": ("Kappa", 3),
    "weighted_f1": ("Weighted F1", 3),
    "macro_f1": ("Macro F1", 3),
}


def _add_results(page: Page, study: Study) -> None:
    points = study.finished("quino_windows")
    rows = []
    for point, found in zip(points, summary_rows(points), strict=True):
        name = point.settings["input"]
        ours = {
            k: (found.get(f"{k}_fold_mean", found[k]), found.get(f"{k}_fold_sd")) for k in _COLUMNS
        }
        theirs = published("quino", input=name) if point.classes == 4 else {}
        rows.append(Row((name, len(point.fold_confusions())), ours, theirs))
    page.section("Super-windows (Table 1, Figure 5)")
    page.table(
        "table_1",
        beside_table(["Input", "Folds"], _COLUMNS, rows),
        "Each fold's epochs are pooled; then the mean ± SD over folds. The paper's kappa for c03 "
        "is probably a misprint, and its spread of macro F1 is too wide to be over folds.",
    )
    if points:
        sweep_sections.add_confusions(page, points)
        sweep_sections.add_comparison(page, points)
        add_people(page, points[0], by="cohort", caption="The paper's are 69.4 ± 9.1 years old.")


PAPER = Paper(
    title="Quino et al. 2024",
    data="2,056 people of MESA",
    cohorts=frozenset({"mesa"}),
    people=2056,
    add_results=_add_results,
    departures=(
        "The layer sizes are in a figure that we lack, and follow public implementations of "
        "SleepPPG-Net.",
        "c01 is 1,200 epochs, although the text also says 1,024. It is scored on the first ten "
        "hours, and the other inputs on the whole night.",
        "c05 trains on every start, but scores each epoch once.",
        "The baseline is scikit-learn's histogram boosting on the mean and SD of the pulse rate, "
        "not XGBoost.",
        "The folds are drawn by us, since the paper's are not published.",
    ),
)
