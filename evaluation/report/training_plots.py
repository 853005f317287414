"""What training did, for the run's first model: removed components, explained variance and loss curves."""

from matplotlib.figure import Figure

from decoding.cleaning import cleaning_figure
from decoding.run import Run
from evaluation.findings import Plot
from studyio.files import read_json
from studyio.pages import MUTED, new_figure


def training_plots(run: Run) -> list[Plot]:
    model_split = run.model_splits[0]
    frontend, plots = run.load_frontend(model_split), []
    recording, state = next(iter(frontend.cleaning.items()))
    if figure := cleaning_figure(state):
        plots.append(Plot(figure, f"What ICA removed from {recording}."))
    if frontend.kpca:
        from decoding.features.kpca import explained_variance_figure

        plots.append(Plot(explained_variance_figure(frontend.kpca), "Variance that kernel PCA explains."))
    stages = {
        path.stem: read_json(path)
        for path in sorted((run.model_folder(model_split) / "losses").glob("*.json"))
    }
    if stages:
        plots.append(
            Plot(_loss_figure(stages), f"Losses of {model_split.name}. The dashed line marks the epoch kept.")
        )
    return plots


def _loss_figure(stages: dict[str, dict]) -> Figure:
    n_columns = min(len(stages), 3)
    n_rows = -(-len(stages) // n_columns)
    figure = new_figure(min(4.5 * n_columns, 9), 2.7 * n_rows)
    for place, (stage, curves) in enumerate(stages.items(), start=1):
        axes, history = figure.add_subplot(n_rows, n_columns, place), curves["losses"]
        for name in history[0]:
            axes.plot(range(1, len(history) + 1), [epoch.get(name) for epoch in history], label=name)
        axes.axvline(curves["best_epoch"], color=MUTED, linestyle="--", linewidth=1)
        axes.set(title=stage, xlabel="Epoch", ylabel="Loss")
        axes.legend(frameon=False, fontsize="small")
    return figure
