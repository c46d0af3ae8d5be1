"""Editing a model in Chromium, key by key. The tests share one page, and each starts from an example."""

import re
import tomllib

import pytest

from tests.app.helpers import PATIENCE, SCREEN, choose, link_to, open_at, page_in
from tests.app.test_browser import MM1, download, shows

expect = pytest.importorskip("playwright.sync_api").expect

pytestmark = pytest.mark.browser


@pytest.fixture(scope="module")
def shared_page(profile, server):
    page = page_in(profile)
    open_at(page, server.url)
    yield page
    page.close()


@pytest.fixture
def page(shared_page, server):
    logged = len(server.log())
    shared_page.faults.clear()
    yield shared_page
    shared_page.keyboard.press("Escape")
    shared_page.set_viewport_size(SCREEN)
    assert shared_page.faults == []
    assert "Traceback" not in server.log()[logged:], server.log()[logged:]


def field(page, label):
    return page.get_by_label(label, exact=True)


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def type_in(page, label, text, then="Tab"):
    field(page, label).click()
    page.keyboard.press("ControlOrMeta+a")
    page.keyboard.type(text)
    if then:
        page.keyboard.press(then)


def start_from(page, name):
    choose(page, "Example", name)
    expect(page.get_by_role("combobox", name="Example")).to_contain_text(name)


def unfold(page):
    if page.get_by_text("More:").is_visible():
        page.get_by_text("More:").click()


def test_a_number_typed_after_tab_replaces_the_one_that_came_meanwhile(page):
    start_from(page, "M/M/c")
    button(page, "Add a class").click()
    expect(field(page, "Arrival rate λ, class 2")).to_be_visible()
    unfold(page)
    type_in(page, "Patience, mean, class 1", "2")
    expect(field(page, "Patience, mean, class 2")).to_have_value("2")
    page.keyboard.type("4")
    expect(field(page, "Patience, mean, class 2")).to_have_value("4")


def test_text_that_is_half_typed_when_the_form_is_rebuilt_goes_on_and_is_entered(page):
    start_from(page, "Two classes with priority")
    unfold(page)
    # All in one turn of the browser, so that the answer to the first field cannot come before the second's key.
    field(page, "Population, class 1").evaluate(
        """(first) => {
            first.focus()
            document.execCommand("insertText", false, "3")
            first.closest(".row").querySelectorAll("input")[1].focus()
            document.execCommand("insertText", false, "1")
        }"""
    )
    expect(page.locator(".diagram")).to_contain_text("6 in all")
    page.keyboard.type("2")
    page.keyboard.press("Tab")
    expect(page.locator(".diagram")).to_contain_text("15 in all")


def test_a_double_click_removes_one_move_and_undo_brings_it_back(page):
    start_from(page, "A blank chain")
    for count in (3, 4):
        button(page, "Add a move").click()
        type_in(page, f"Move {count}: name", f"extra{count}")
    button(page, "Remove move 3").dblclick()
    expect(field(page, "Move 3: name")).to_have_value("extra4")
    page.keyboard.press("ControlOrMeta+z")
    expect(field(page, "Move 4: name")).to_have_value("extra4")
    page.keyboard.press("ControlOrMeta+Shift+z")
    expect(field(page, "Move 4: name")).to_have_count(0)
    button(page, "Undo").click()
    expect(field(page, "Move 3: name")).to_have_value("extra3")

    type_in(page, "Move 3: name", "half", then="ControlOrMeta+z")  # undoes the typing, and not the model
    expect(field(page, "Move 3: name")).not_to_have_value("half")
    expect(button(page, "Redo")).to_be_enabled()


def test_the_form_follows_the_load_and_offers_the_way_back(page):
    start_from(page, "M/M/c")
    type_in(page, "Load, as a number", "3/4", then="Enter")
    expect(field(page, "Arrival rate λ, class 1")).to_have_value("9")
    button(page, "Back to load 0.8333").click()
    expect(field(page, "Arrival rate λ, class 1")).to_have_value("10")


@pytest.mark.slow
def test_a_closed_menu_has_the_names_of_the_open_model(page):
    measure = page.get_by_role("combobox", name="Measure")
    start_from(page, "Two classes with priority")
    expect(measure).to_contain_text("urgent", timeout=PATIENCE * 1000)
    choose(page, "Measure", "E[N1]")
    start_from(page, "A closed network")
    expect(measure).to_contain_text(re.compile(r"E\[N1\].*think"), timeout=PATIENCE * 1000)


def test_all_automatic_is_offered_while_the_answer_is_converged(page):
    start_from(page, "M/M/1")
    type_in(page, "G, as a number", "1/2")
    expect(button(page, "All automatic")).to_be_visible()
    expect(page.locator(".answer .badge").first).to_have_text("converged")
    button(page, "All automatic").click()
    expect(button(page, "All automatic")).to_be_hidden()


def test_the_model_file_keeps_its_text_and_downloads_it(page, tmp_path):
    start_from(page, "M/M/c")
    text = page.get_by_label("The model file")
    button(page, "Model file").click()
    text.click()
    page.keyboard.press("ControlOrMeta+End")
    page.keyboard.type("capacity = 7")
    assert tomllib.loads(download(page, "Download").read_text())["capacity"] == 7
    page.keyboard.press("Escape")
    expect(text).to_be_hidden()
    button(page, "Model file").click()
    expect(text).to_have_value(re.compile("capacity = 7$"))
    button(page, "Solve").click()
    expect(field(page, "Capacity")).to_have_value("7")
    expect(page.get_by_role("combobox", name="Example")).to_contain_text("your model")

    expect(text).to_be_hidden()
    button(page, "Model file").click()
    (path := tmp_path / "wrong.toml").write_text('family = "queue"\narival_rate = 1', encoding="utf-16")
    page.locator("input[type=file]").first.set_input_files(path)
    expect(text).to_have_value(re.compile("arival_rate"))
    expect(page.locator(".MuiDialog-root [role=alert]")).to_contain_text("arrival_rate")
    expect(page.get_by_text("Uploaded")).to_have_count(0)
    page.keyboard.press("Escape")
    expect(text).to_be_hidden()
    button(page, "Model file").click()
    button(page, "Discard it").click()
    expect(text).to_have_value(re.compile("capacity = 7"))


@pytest.mark.parametrize("width", [1024, 1280, 1366])
def test_every_tab_is_on_the_bar_with_room_for_another(page, width):
    start_from(page, "Assembly from two parts")
    expect(page.get_by_role("tab", name="Expansions")).to_be_attached(timeout=PATIENCE * 1000)
    page.set_viewport_size({"width": width, "height": 768})
    last, first_button = page.get_by_role("tab", name="Learn"), button(page, "Model file")
    expect(last).to_be_in_viewport(ratio=0.99)
    box = last.bounding_box()
    assert first_button.bounding_box()["x"] - box["x"] - box["width"] >= (90 if width > 1200 else 0)


def test_the_bar_s_scroll_arrow_shows_on_the_dark_bar(page):
    page.set_viewport_size({"width": 720, "height": 768})
    expect(page.locator(".MuiTabs-scrollButtons").last).to_have_css("color", "rgb(255, 255, 255)")


@pytest.mark.slow
def test_a_reload_keeps_an_invalid_form_and_your_model(page):
    start_from(page, "M/M/c")
    choose(page, "Measure", "E[L]")
    type_in(page, "Arrival rate λ, class 1", "1,2")
    type_in(page, "Servers", "inf")
    expect(field(page, "Servers")).to_have_value("inf")
    page.wait_for_function("JSON.stringify(history.state).includes('servers = inf')")
    page.reload()
    expect(field(page, "Servers")).to_have_value("inf")
    expect(field(page, "Arrival rate λ, class 1")).to_have_value("1,2")
    expect(field(page, "Arrival rate λ, class 1")).to_have_attribute("aria-invalid", "true")
    type_in(page, "Arrival rate λ, class 1", "6")
    shows(page, 6 / 4)

    start_from(page, "M/M/1")
    page.wait_for_function("JSON.stringify(history.state).includes('yours')")
    page.wait_for_url(re.compile("load=0.8"))
    page.reload()
    expect(field(page, "Arrival rate λ, class 1")).to_have_value("0.8")
    choose(page, "Example", "The model as you have changed it")
    expect(field(page, "Servers")).to_have_value("inf")

    button(page, "Model file").click()
    page.get_by_label("The model file").click()
    page.keyboard.type("# half")
    page.wait_for_function("JSON.stringify(history.state).includes('# half')")
    page.reload()
    expect(page.get_by_label("The model file")).to_have_value(re.compile("# half"))


@pytest.mark.slow
def test_a_double_click_removes_one_pin(open_app):
    page = open_app(link_to(MM1, "compare"))
    for count, name in enumerate(["M/M/1", "M/M/c"], start=1):
        page.get_by_text("Pin an example…").first.click()
        page.get_by_role("option", name=name).first.click()
        page.get_by_role("listbox").wait_for(state="detached")
        expect(button(page, "Remove")).to_have_count(count)
    button(page, "Remove").first.dblclick()
    type_in(page, "Load, as a number", "0.25")  # once this is answered, so are the clicks
    expect(page.get_by_text("at load 0.25").first).to_be_visible()
    expect(button(page, "Remove")).to_have_count(1)


@pytest.mark.slow
def test_a_phone_says_why_a_load_is_refused(open_app):
    page = open_app(width=390, height=844)
    type_in(page, "Load, as a number", "1.2", then="Enter")
    message = page.get_by_role("alert").filter(has_text="Give a load below 1")
    expect(message).to_be_in_viewport(ratio=1)
    message.click(trial=True)  # nothing lies over it
