import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from html import escape

import pytest
from support.report_inputs import report_inputs

from embcal_core.calibration import Calibration, Verdict
from embcal_core.report.page import render_report
from embcal_core.rig import Rig
from embcal_sim.scenes import make_scene

AWKWARD = '</script><!-- <b>Tom & "Jo\'s" $1 {x}'
BROWSER = shutil.which("chromium") or shutil.which("google-chrome")


@pytest.fixture(scope="module")
def inputs():
    return report_inputs(make_scene("trio", poses=3))


def text_of(page):
    return re.sub(r"<[^>]*>", "", re.sub(r"(?s)<(script|style)>.*?</\1>", "", page))


def with_awkward_words(rig, calibration, residuals, poses):
    calibration = replace(
        calibration,
        world_from_board={AWKWARD + name: pose for name, pose in calibration.world_from_board.items()},
        verdicts={name: replace(verdict, reason=AWKWARD) for name, verdict in calibration.verdicts.items()},
        notes=(AWKWARD, "a folder named in Latin-1: \udce9"),
    )
    residuals = [replace(residual, pose=AWKWARD + residual.pose) for residual in residuals]
    return rig, calibration, residuals, [replace(pose, name=AWKWARD + pose.name) for pose in poses]


def test_leads_with_verdicts_and_advice_and_tells_the_rest_in_order(inputs):
    text = text_of(render_report(*inputs))
    phrases = [
        "3 projectors: 1 failed, 1 weak, 1 good",
        "Scale comes from the drawing of the board (± 0.20%)",
        "Tighten its mount.",
        "Hold the board further left.",
        "The board no longer fits its file.",
        "The rig",
        "What the cameras saw",
        "image within 1 px",
        "cam0 clips. Add a filter.",
        "1 × far from the rest",
    ]
    assert sorted(phrases, key=text.index) == phrases


def test_advice_for_a_good_projector_is_at_the_top_too(inputs):
    rig, calibration, residuals, poses = inputs
    verdicts = dict.fromkeys(rig.projector_names, Verdict("good", "", "Fine.", "Visit the corners."))
    text = text_of(render_report(rig, replace(calibration, verdicts=verdicts), residuals, poses))
    assert text.index("All 3 projectors are good") < text.index("Visit the corners.") < text.index("The rig")


def test_refers_to_nothing_outside_itself(inputs):
    page = render_report(*inputs)
    assert set(re.findall(r"\w+://[\w./]+", page)) == {"http://www.w3.org/2000/svg"}  # a namespace, never fetched
    assert "default-src 'none'" in page


def test_users_words_stay_text(inputs):
    page = render_report(*with_awkward_words(*inputs)).encode().decode()
    assert escape(AWKWARD) in page
    assert page.count("</script>") == 1 and "<!--" not in page and "<b>Tom" not in page


def test_every_projector_failed(inputs):
    rig = inputs[0]
    verdicts = dict.fromkeys(rig.projector_names, Verdict("failed", "unseen", "Never seen.", "Switch it on."))
    text = text_of(render_report(rig, Calibration("joint", {}, verdicts), [], []))
    assert "3 projectors: 3 failed" in text and f"{', '.join(rig.projector_names)}: Never seen. Switch it on." in text


def test_points_with_no_board_no_views_and_no_uncertainty(inputs):
    rig, calibration, residuals, _ = inputs
    name = rig.projector_names[0]
    projectors = {name: replace(calibration.projectors[name], uncertainty=None)}
    zhang = Calibration("zhang", projectors, {name: Verdict("good")}, calibration.world_from_board)
    text = text_of(render_report(Rig(rig.projectors[:1]), zhang, [r for r in residuals if r.projector == name], []))
    assert "The projector is good" in text and "no camera frames" in text and "±" not in text


def test_stays_small_and_leads_briefly_with_256_projectors():
    rig, calibration, residuals, poses = report_inputs(make_scene("array256", poses=4))
    verdicts = {name: Verdict("weak", "flat", f"Only {n}°.", "Tilt.") for n, name in enumerate(rig.projector_names)}
    page = render_report(rig, replace(calibration, verdicts=verdicts), residuals, poses)
    assert len(page) < 1e6
    assert page[: page.index("<summary>253 more")].count("Tilt.") == 3


def in_a_browser(page, tmp_path):
    """The page once its scripts have run."""
    if not BROWSER:
        pytest.skip("needs Chromium on the PATH")
    (tmp_path / "report.html").write_text(page, encoding="utf-8")
    offline = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
    flags = ["--headless", "--disable-gpu", "--no-first-run", f"--user-data-dir={tmp_path / 'profile'}", *offline]
    flags += ["--no-sandbox"] if os.geteuid() == 0 else []
    command = [BROWSER, *flags, "--dump-dom", (tmp_path / "report.html").as_uri()]
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=180).stdout


def test_no_word_of_a_table_is_broken_on_a_phone(inputs, tmp_path):
    measure = r"""<script>onload = () => {
      const page = frames[0].document, range = page.createRange(), broken = [];
      let words = 0;
      page.querySelectorAll("details").forEach(each => each.open = true);
      for (const cell of page.querySelectorAll("th, td, .row > *")) {
        const texts = page.createTreeWalker(cell, NodeFilter.SHOW_TEXT);
        while (texts.nextNode()) for (const word of texts.currentNode.data.matchAll(/[\w.]+/g)) {
          range.setStart(texts.currentNode, word.index);
          range.setEnd(texts.currentNode, word.index + word[0].length);
          words += 1;
          if (range.getClientRects().length > 1) broken.push(word[0]);
        }
      }
      const fits = [page.documentElement, page.querySelector("#list")].every(e => e.scrollWidth <= e.clientWidth);
      document.body.textContent = JSON.stringify({broken, fits, words});
    }</script>"""
    phone = f'{measure}<iframe width="360" height="9000" srcdoc="{escape(render_report(*inputs))}"></iframe>'
    found = json.loads(text_of(in_a_browser(phone, tmp_path)))
    assert found.pop("words") > 100
    assert found == {"broken": [], "fits": True}


def test_a_browser_draws_every_figure(inputs, tmp_path):
    drawn = in_a_browser(render_report(*with_awkward_words(*inputs)), tmp_path).split("<script>")[0]
    assert (drawn.count('class="frustum'), drawn.count('class="board"')) == (2, 3)
    assert drawn.count("3 accepted, 1 rejected") == drawn.count(f">{inputs[0].projector_names[1]}</text>") - 1 == 4
    assert [drawn.count(f"<figcaption>{plot}") for plot in ("Coverage", "Residuals", "Predicted")] == [3, 2, 2]
    assert f"<title>{escape(AWKWARD, quote=False)}pose_00</title>" in drawn
