"""A model's rhythm labels, as a layer of their own."""

from apps.annotations.aside import Stage, attach, prepared
from apps.annotations.layers import reference_layer, rows_from, rows_of, set_reference
from apps.annotations.models import Layer, Origin
from apps.annotations.review import update_state
from apps.episodes.models import Episode
from cprsignal import Mark


def add_model_labels(*, episode: Episode, marks: list[Mark]) -> Layer:
    """Add a layer of a model's rhythm labels, with the reference's other marks, or return the one that is there.

    It becomes the reference only in place of a file's layer that has no rhythm.
    """

    def plan(stage: Stage) -> Layer:
        if known := episode.layers.filter(kind=Layer.Kind.MODEL).first():
            return known
        earlier = reference_layer(episode)
        others = [row for row in (rows_of(earlier) if earlier else []) if row["kind"] != "rhythm"]
        return stage(others + rows_from(marks, Origin.MODEL))

    with prepared(episode, plan) as layer:
        if layer.kind == Layer.Kind.MODEL:
            return layer
        earlier = reference_layer(episode)
        if earlier:
            layer.own_kinds, layer.revision = earlier.own_kinds, earlier.revision
        attach(layer, episode, kind=Layer.Kind.MODEL, name="Model-labelled")
        if not earlier or (earlier.kind == Layer.Kind.FILE and not earlier.annotations.filter(kind="rhythm").exists()):
            set_reference(layer)
            update_state(episode)  # Whoever confirmed the file's layer has not seen these labels.
        return layer
