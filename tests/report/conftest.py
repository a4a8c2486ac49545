import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text


@pytest.fixture
def drawn_text(monkeypatch):
    """Collects the text of every figure that is saved."""
    texts, save = [], FigureCanvasAgg.print_png

    def record(canvas, *args, **options):
        texts.extend(text.get_text() for text in canvas.figure.findobj(Text))
        return save(canvas, *args, **options)

    monkeypatch.setattr(FigureCanvasAgg, "print_png", record)
    return texts
