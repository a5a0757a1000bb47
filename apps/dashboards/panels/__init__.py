"""A dashboard's sections: the study's own, among those that every study has. A panel that does not apply is None."""

from apps.dashboards.display.panel import Outline, Section
from apps.dashboards.panels import arms, operating_points, pooled, review, subgroups, sweeps
from apps.dashboards.query.headline import Headline
from apps.dashboards.query.view import View


def sections_of(view: View, headline: Headline) -> list[Section]:
    first, *others = view.study.outline(view, headline)
    outline: Outline = [
        first,
        ("pooled", "Pooled with other hospitals", [*pooled.panels_of(view)]),
        ("sweeps", "Sweeps", [*sweeps.sweep_panels(view)]),
        ("subgroups", "Subgroups", [subgroups.forest_plot(view)]),
        *others,
        ("operating-points", "Operating points", operating_points.panels_of(view, headline)),
        ("review", "Review", [review.verdicts(view), review.not_scored(view)]),
        ("methods", "Methods", [arms.methods(view)]),
    ]
    return [Section(key, title, kept) for key, title, panels in outline if (kept := list(filter(None, panels)))]
