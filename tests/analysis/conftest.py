import pytest


@pytest.fixture(params=["whole", "in pieces"])
def pieces(request, monkeypatch):
    """Every answer must also hold on a mesh that is read in pieces, as a large one is."""

    def cut(cells, *_):
        size = len(cells) // 7 + 1
        return (slice(first, first + size) for first in range(0, len(cells), size))

    if request.param == "in pieces":
        monkeypatch.setattr("fem_ecology.analysis.measures.surface.chunks_of", cut)
        monkeypatch.setattr("fem_ecology.analysis.measures.surface._ALWAYS_KEPT", 0)
    return request.param == "in pieces"
