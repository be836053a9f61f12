"""Plots, tables and pages."""

# By type and form. They are named, not imported, so that a line of text loads no plotting.
VIEWS = {
    "Bifurcation": {
        "text": "analysis_text:describe_bifurcation",
        "figure": "charts:bifurcation_diagram",
    },
    "Findings": {"text": "analysis_text:describe_findings"},
    "Fit": {"text": "fit_text:fit_summary", "figure": "fits:plot_fit"},
    "Model": {"html": "pages:model_html"},
    "NextGeneration": {"text": "analysis_text:describe_reproduction_number"},
    "OptimalControl": {
        "text": "control_text:describe_control",
        "html": "control_text:control_html",
        "latex": "control_maths:control_latex",
        "figure": "control_figures:plot_control",
    },
    "Solution": {
        "title": "text:solution_title",
        "text": "text:solution_summary",
        "html": "pages:solution_html",
        "figure": "curves:plot",
    },
    "Stability": {"text": "analysis_text:describe_stability"},
}
