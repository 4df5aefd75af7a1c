"""The report in headless Chromium: on a phone, and on paper."""

import base64
import os
import shutil

import numpy as np
import pytest

import mnartest

QUIET = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-sync",
    "--disable-background-networking",
    "--disable-component-update",
]
PAPERS = {"A4": (8.27, 11.69), "letter": (8.5, 11)}
MARGIN = 16 / 25.4  # inches, as the style sheet sets it
# Elements that pass the screen's edge, or whose content is wider than they are.
CUT_OFF = """
return [...document.body.querySelectorAll("*")].filter(element => {
    const box = element.getBoundingClientRect();
    const spills = element.clientWidth && element.scrollWidth > element.clientWidth + 1;
    return box.left < 0 || box.right > arguments[0] || spills;
}).map(element => element.outerHTML.slice(0, 120));
"""


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver):
        refuse = (
            pytest.fail if os.environ.get("MNARTEST_REQUIRE_BROWSER") else pytest.skip
        )
        refuse("needs chromium and chromedriver on the path")
    webdriver = pytest.importorskip("selenium.webdriver")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    for flag in (*QUIET, f"--user-data-dir={tmp_path_factory.mktemp('profile')}"):
        options.add_argument(flag)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")  # it will not start as root otherwise
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened


@pytest.fixture(scope="module")
def trial():
    pytest.importorskip("matplotlib")
    labels = {"depth5": "Mean probing depth at the fifth visit (mm)"}
    data = mnartest.datasets.load("opt")
    return mnartest.mar_test(
        "depth5 ~ arm + clinic + age | depth1", data, labels=labels
    )


@pytest.fixture(scope="module")
def trial_report(trial, tmp_path_factory):
    trial.report(path := tmp_path_factory.mktemp("report") / "trial.html")
    return path


@pytest.fixture(scope="module")
def sensitivity_report(trial, trial_report):
    path = trial_report.with_name("sensitivity.html")
    trial.sensitivity("depth5 ~ arm", by="arm").report(path)
    return path


@pytest.fixture(params=["trial_report", "awkward_report", "sensitivity_report"])
def report(request, browser):
    browser.get(request.getfixturevalue(request.param).as_uri())
    return browser


def cut_off(browser, pixels):
    screen = {"width": pixels, "height": 844, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    return browser.execute_script(CUT_OFF, pixels)


def shares_filled(browser, paper):
    """Print the page, and return how far down each sheet the ink reaches."""
    pdfium = pytest.importorskip("pypdfium2")
    wide, high = PAPERS[paper]
    size = {"paperWidth": wide, "paperHeight": high}
    printed = browser.execute_cdp_cmd("Page.printToPDF", size)["data"]
    shares = []
    for sheet in pdfium.PdfDocument(base64.b64decode(printed)):
        inked = (sheet.render(scale=0.4, grayscale=True).to_numpy() < 230).any(axis=1)
        lowest = high * np.flatnonzero(inked).max(initial=0) / len(inked)
        shares.append((lowest - MARGIN) / (high - 2 * MARGIN))
    return shares


@pytest.mark.parametrize("pixels", [390, 768])
def test_nothing_is_cut_off(report, pixels):
    assert cut_off(report, pixels) == []
    widths = report.execute_script(
        "return [...document.images].map(i => i.naturalWidth)"
    )
    assert len(widths) > 1
    assert min(widths) > 0


@pytest.mark.parametrize("paper", PAPERS)
def test_no_printed_page_is_half_empty(report, paper):
    *full, last = shares_filled(report, paper)
    assert min(full) > 0.55
    assert last > 0


def test_the_checks_notice_a_broken_style(browser, trial_report):
    browser.get(trial_report.as_uri())
    broken = "table { min-width: 500px } h2 { break-before: page }"
    browser.execute_script(
        "document.querySelector('style').append(arguments[0])", broken
    )
    assert cut_off(browser, 390)
    assert min(shares_filled(browser, "A4")[:-1]) < 0.5
