"""Seeded, simulated ECGs, compression artefacts and whole episodes. They come from no patient."""

from cprsignal.simulate.cpr import STYLES, Artefact, CprShape, artefact
from cprsignal.simulate.episodes import Phase, arrest, demo_recordings, episode
from cprsignal.simulate.rhythms import EcgShape, ecg

__all__ = [
    "STYLES",
    "Artefact",
    "CprShape",
    "EcgShape",
    "Phase",
    "arrest",
    "artefact",
    "demo_recordings",
    "ecg",
    "episode",
]
