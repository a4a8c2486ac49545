import pytest

from lzoom_cli.report.sweep import write_sweep_report
from tests.report.pictures import patches, path_of, read_png


@pytest.mark.parametrize("reference", [False, True])
def test_table_and_contact_sheet_hold_every_step(tmp_path, drawn_text, reference):
    write_sweep_report(tmp_path, path_of(reference=reference), ["zoom"] * 4, "Chest", (0, 400))

    header, *rows = (tmp_path / "sweep.csv").read_text().splitlines()
    assert header == "lambda,misfit,held_out_error" + ",rmse,psnr,ssim" * reference
    assert rows[1] == f"{10 / 3},1.5,1.25" + ",12.5,inf,0.75" * reference
    assert len(rows) == 4

    headings = [text for text in drawn_text if text.startswith("λ")]
    assert headings == ["λ = 0.3333", "λ = 3.333 (chosen)", "λ = 33.33", "λ = 333.3"]
    picture = read_png(tmp_path / "contact-sheet.png")
    [(_, _, high, wide)] = patches(picture, 0.25 * 255)
    assert high / wide == pytest.approx(12 / 16, abs=0.01)
    assert any(patch[3] > 0.9 * wide for patch in patches(picture, 0.875 * 255)) == reference
