"""The report of a forward model: responses, their tests, and each feature's own share. They are exported too."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from decoding.data.stimulus import TIERS
from decoding.models.trf import Trf
from decoding.run import Run
from decoding.speech.targets import Feature
from evaluation.analyses.responses import plots
from evaluation.analyses.responses.clusters import CLUSTER_ALPHA, N_PERMUTATIONS, clusters_of
from evaluation.analyses.responses.estimates import N_PARTS, Responses, responses_of
from evaluation.analyses.responses.scalp import Scalp
from evaluation.analyses.responses.shares import r_by_channel, unique_shares
from evaluation.data.predictions import Prediction, design_of, models_of
from evaluation.findings import Findings, Plot, Section, Table
from evaluation.statistics.intervals import MIN_SUBJECTS_AS_UNITS
from studyio.files import writing_folder
from studyio.phrases import counted, some
from studyio.progress import progress

RESPONSES_FOLDER = "responses"
_MOST_CLUSTERS_SHOWN = 4


def _label(feature: str) -> str:
    return feature.replace("_", " ").capitalize()


def response_findings(run: Run, predictions: Sequence[Prediction]) -> Findings:
    models, design = models_of(predictions), design_of(predictions, run)
    trf = models[0].decoder
    assert isinstance(trf, Trf)
    responses, scalp, full = responses_of(models), Scalp.of(run, predictions), r_by_channel(predictions)
    with writing_folder(run.folder / RESPONSES_FOLDER) as folder:
        named = {subject: dict(_named(trf, own)) for subject, own in responses.by_subject.items()}
        scalp.write_evoked(folder, named, trf.response_lags)
    gains = {name: full - r_by_channel(predictions, name) for name in trf.columns if len(trf.columns) > 1}
    shares, r = unique_shares(full, gains, design), full.mean(axis=0)
    features, sections = _responses(run, trf, responses, scalp, int(scalp.shown(r).argmax()))
    for name, share in shares.items():
        features[name]["unique_r"] = share
    maps = {"All features": r} | {_label(name): each.mean(axis=0) for name, each in gains.items()}
    results = {"r_by_channel": dict(zip(trf.shape.channels, r.tolist(), strict=True)), "features": features}
    return Findings({"responses": results}, [*sections, _share_section(shares, maps, scalp)])


def _named(trf: Trf, response: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    for name, columns in trf.columns.items():
        yield name, response[:, columns].sum(axis=1)
    if bands := trf.columns.get("spectrogram"):
        for column, centre_hz in enumerate(_band_centres_hz(trf), start=bands.start):
            yield f"spectrogram {centre_hz:.0f} Hz", response[:, column]


def _band_centres_hz(trf: Trf) -> list[float]:
    target = trf.shape.target
    assert target is not None
    return (target.mel_filters().argmax(axis=1) * target.audio_rate / target.n_fft).tolist()


def _responses(
    run: Run, trf: Trf, responses: Responses, scalp: Scalp, channel: int
) -> tuple[dict[Feature, dict[str, Any]], list[Section]]:
    lags_ms, adjacency = 1e3 * np.array(trf.response_lags) / trf.shape.rate, scalp.adjacency()
    units = {"parts of the speech": responses.by_part}
    if len(responses.by_subject) >= MIN_SUBJECTS_AS_UNITS:
        units["subjects"] = np.array(list(responses.by_subject.values()))
    shown_over, features, figures = list(units)[-1], {}, []
    for name, columns in progress(list(trf.columns.items()), "Testing clusters"):
        own = {over: each[:, :, columns].sum(axis=2) for over, each in units.items()}
        clusters, significant = [], np.ones(len(lags_ms), bool)
        for over, each in own.items():
            found = [
                c
                for c in clusters_of(each, adjacency, run.recipe.seed)
                if c.p_value * len(trf.columns) < CLUSTER_ALPHA
            ]
            significant &= np.any([c.members[:, channel] for c in found], axis=0)
            clusters += [
                {
                    "over": over,
                    "lags_s": (lags_ms[c.members.any(axis=1)][[0, -1]] / 1e3).tolist(),
                    "channels": np.array(trf.shape.channels)[c.members.any(axis=0)].tolist(),
                    "sign": "positive" if c.is_positive else "negative",
                    "p": c.p_value * len(trf.columns),
                }
                for c in found
            ]
        shown = scalp.shown(own[shown_over])
        peaks_s = (lags_ms[plots.peak_lags(shown.mean(axis=0))] / 1e3).tolist()
        features[name] = {"penalty": responses.penalties[name], "peaks_s": peaks_s, "clusters": clusters}
        unit = "µV per onset" if name in TIERS else "µV per SD"
        figure = plots.response_figure(shown, lags_ms, scalp, channel, unit, significant)
        caption = _label(name) + (", summed over its bands" if name == "spectrogram" else "")
        if len(trf.columns) > 1 and responses.penalties[name] == max(trf.options.penalties) > min(
            trf.options.penalties
        ):
            caption += (
                ". Its penalty is the largest, so it adds little to the others and its weights are near 0. For its "
                f"response alone, train with --set target.features={name}."
            )
        figures.append(Plot(figure, caption))
        if name == "spectrogram":
            bands = responses.by_part.mean(axis=0)[:, columns, channel]
            figure = plots.spectrogram_figure(bands, lags_ms, _band_centres_hz(trf), unit)
            figures.append(Plot(figure, f"Spectrogram, band by band, at {trf.shape.channels[channel]}"))
    text = (
        f"The mean over {counted(len(responses.by_subject), 'subject')} of responses fitted on all of a subject's "
        "data, with the median of the folds' penalties. Each grey line is a channel. The blue one is predicted "
        f"best, and has a 95% interval over {len(units[shown_over])} {shown_over}. A black bar marks where it lies in "
        f"a cluster of every test below. RUN/{RESPONSES_FOLDER} has the responses as MNE Evoked files."
    )
    items: list[str | Plot] = [text, *scalp.remarks, *figures]
    return features, [Section("Response functions", items), _cluster_section(features, list(units), scalp)]


def _cluster_section(
    features: Mapping[Feature, Mapping[str, Any]], units: Sequence[str], scalp: Scalp
) -> Section:
    rows: list[list[str | float]] = []
    for name, feature in features.items():
        for over in units:
            own = [each for each in feature["clusters"] if each["over"] == over]
            rows += [
                [
                    _label(name),
                    over,
                    "{:.0f} to {:.0f}".format(*(1e3 * lag for lag in each["lags_s"])),
                    some(each["channels"], 2),
                    each["sign"],
                    f"{each['p']:.2g}",
                ]
                for each in own[:_MOST_CLUSTERS_SHOWN]
            ] or [[_label(name), over, "none", "", "", ""]]
            if (n_more := len(own) - _MOST_CLUSTERS_SHOWN) > 0:
                rows.append([_label(name), over, f"{n_more} more in results.json", "", "", ""])
    text = (
        f"Two-sided cluster-based permutation tests of MNE-Python (up to {N_PERMUTATIONS:,} sign flips) over lags and "
        f"{'neighbouring channels' if scalp.has_map else 'within each channel, since their places are unknown'}. Shown "
        f"are clusters with p < {CLUSTER_ALPHA} after Bonferroni's correction for the features. A test over {N_PARTS} "
        "equal parts of the speech asks whether these subjects would respond so to other speech. One over subjects "
        f"needs {MIN_SUBJECTS_AS_UNITS}, and asks whether others would to this speech: where all heard the same, a "
        "chance likeness passes it too. A cluster shows that there is a response, and not when it starts or ends."
    )
    return Section(
        "Cluster tests", [Table(["Feature", "Over", "Lags (ms)", "Channels", "Sign", "p"], rows), text]
    )


def _share_section(
    shares: Mapping[Feature, Mapping[str, Any]], maps: dict[str, np.ndarray], scalp: Scalp
) -> Section:
    rows = [
        [
            _label(name),
            f"{each['value']:z.4f}",
            "{:z.4f} to {:z.4f}".format(*each["ci95"]),
            "" if each["share"] is None else f"{round(100 * each['share'])}%",
            f"{each['p']:.2g}",
        ]
        for name, each in shares.items()
    ]
    text = (
        "How far r on held-out EEG falls when the model is fitted again without a feature, with new penalties. What "
        "features have in common belongs to none of them, so the shares do not add up to the whole. The tests are "
        "one-sided paired t-tests with Holm's correction."
    )
    items: list[str | Table | Plot] = ["The model has one feature, which has all of the prediction."]
    if shares:
        items = [Table(["Feature", "Unique r", "95% interval", "Share of r", "p"], rows), text]
    if scalp.has_map:
        items.append(
            Plot(plots.scalp_figure(maps, scalp), "Prediction r of each channel, and each feature's own.")
        )
    return Section("What each feature adds", items)
