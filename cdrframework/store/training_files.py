"""Training circuits from earlier calls, as a run keeps them."""

from collections import defaultdict

from cdrframework.data.recording import Training
from cdrframework.measuring.measurement import Measurement
from cdrframework.store.files import Document
from cdrframework.store.run import decode_measurements, encode_measurements


def training_document(training: Training) -> Document:
    measurements = {f"readout/{twirl}": measurement for twirl, measurement in enumerate(training.readout)}
    for row, outcomes in enumerate(training.outcomes):
        for level, settings in enumerate(outcomes):
            for setting, twirls in enumerate(settings):
                measurements |= {f"{row}/{level}/{setting}/{twirl}": outcome for twirl, outcome in enumerate(twirls)}
    entries, bits = encode_measurements(measurements)
    return Document({"measurements": entries}, {**bits, "angles": training.angles, "exact": training.exact})


def training_from(document: Document) -> Training:
    twirls: dict[str, list[Measurement]] = defaultdict(list)
    for key, measurement in decode_measurements(Document(document.content["measurements"], document.arrays)).items():
        twirls[key.rpartition("/")[0]].append(measurement)
    settings = range(sum(key.startswith("0/0/") for key in twirls))
    levels = range(sum(key.startswith("0/") for key in twirls) // len(settings))
    outcomes = tuple(
        [[twirls[f"{row}/{level}/{setting}"] for setting in settings] for level in levels]
        for row in range(len(document.arrays["angles"]))
    )
    return Training(document.arrays["angles"], document.arrays["exact"], outcomes, tuple(twirls["readout"]))
