"""The report in Chromium. Any console error, or any request beyond the file, fails a test."""

import io
import re
import shutil
from contextlib import contextmanager

import numpy as np
import panels
import pytest
from analyses import HOSTILE, LEFT, RIGHT, SIDE, analysis_of, posterior_of, two_classes
from PIL import Image

import jcrep_jax as jc
from jcrep_jax.analysis.telling.report import explorer

NET, TRUTH = two_classes()
BLUE, ORANGE = (0, 114, 178), (230, 159, 0)


@pytest.fixture(scope="module")
def browser():
    if (path := shutil.which("chromium") or shutil.which("chromium-browser")) is None:
        pytest.skip("no Chromium on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture(scope="module")
def analysis():
    return analysis_of(posterior_of(NET, TRUTH), posterior_of(NET, TRUTH, closeness=True))


@pytest.fixture(scope="module")
def folder(analysis, tmp_path_factory):
    analysis.save(folder := tmp_path_factory.mktemp("browser"))
    return folder


@contextmanager
def opened(browser, folder, width=1000, **options):
    page, faults = browser.new_page(viewport={"width": width, "height": 900}, **options), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda message: faults.append(message.text))
    page.on("request", lambda x: x.url.startswith(("file:", "data:")) or faults.append(x.url))
    page.goto((folder / "report.html").as_uri())
    yield page
    assert not faults and page.locator("b, i, u, img:not(figure img)").count() == 0
    assert page.evaluate("window.ran") is None
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    page.close()


@pytest.fixture
def page(browser, folder):
    with opened(browser, folder) as page:
        yield page


def places(page):
    """Of the nodes drawn, in the window, once the picture has come to rest."""
    found = page.evaluate(
        """async () => {
            map.scrollIntoView({block: "center"});
            do await new Promise(requestAnimationFrame); while (frame);
            const {x, y} = map.getBoundingClientRect();
            return scene.nodes.map(node => [node.name, x + 1 + node.px, y + 1 + node.py]);
        }"""
    )
    return {name: (x, y) for name, x, y in found}


def colours(page, *names):
    at, image = places(page), Image.open(io.BytesIO(page.screenshot())).convert("RGB")
    return [image.getpixel(tuple(map(round, at[name]))) for name in names]


def texts(page, selector):
    return page.locator(selector).all_text_contents()


def members(page):
    return texts(page, "#members tbody td:first-child")


def spread(page):
    return np.ptp(list(places(page).values()), axis=0)[0]


def test_hover_names_a_node_and_a_click_lists_its_ties(page, analysis):
    at, graph = places(page), NET.to_networkx()
    assert set(at) == set(NET.nodes)
    for name in HOSTILE:
        page.mouse.move(*at[name])
        assert texts(page, "#tip strong") == [name]
    page.mouse.click(*at[name := HOSTILE[4]])
    to, by = set(graph.successors(name)), set(graph.predecessors(name))
    for kind, expected in (("mutual", to & by), ("sent", to - by), ("received", by - to)):
        assert set(texts(page, f"#{kind} button")) == expected
    missing = analysis.closeness.missing_links(5, node=name)
    others = list(missing["target"].where(missing["source"] == name, missing["source"]))
    assert texts(page, "#likely button") == others and LEFT in page.inner_text("#details")
    page.click("#likely button")
    assert texts(page, "#details h3") == others[:1]


def test_the_search_is_shared_by_the_table_and_the_picture(page):
    def found(query):
        page.fill("#search", query)
        return members(page)

    assert len(found("")) == 40 and found("nobody") == [] and found("ZOE SO") == ["Zoë Sø 李"]
    assert all(found(label) == [label] for label in HOSTILE)
    assert set(found("community 1")) == {*NET.nodes[10:20], *NET.nodes[30:]}
    faded, lit = colours(page, "n25", "n35")
    assert lit == ORANGE and min(faded) > 120
    found("n25")
    page.press("#search", "Enter")
    assert texts(page, "#details h3") == texts(page, "#members .picked button") == ["n25"]


def test_colours_groups_and_layouts_can_be_chosen(page):
    assert texts(page, "#colour option") == ["Community", SIDE, "age"]
    assert colours(page, "n25", "n35") == [BLUE, ORANGE]
    page.select_option("#colour", label="age")
    assert texts(page, "#legend .ends span") == ["20.5", "29.5"]
    assert colours(page, HOSTILE[0], HOSTILE[1]) == [(208, 208, 208), (253, 231, 37)]
    page.select_option("#colour", label=SIDE)
    assert texts(page, "#legend button") == [LEFT, RIGHT]
    page.select_option("#group", label="B")
    assert set(places(page)) == set(members(page)) == set(NET.nodes[20:])
    page.click("#legend button")
    assert set(members(page)) == set(NET.nodes[20:30])
    page.fill("#search", "Lee")
    page.click("#members td button")
    assert set(before := places(page)) == set(NET.nodes[:20])
    page.select_option("#layout", "closeness")
    assert places(page)["n15"] != before["n15"]


def test_the_wheel_a_drag_and_the_keyboard_move_about(page):
    whole, (x, y) = spread(page), places(page)["n25"]
    page.mouse.move(x, y)
    page.keyboard.down("Control")
    page.mouse.wheel(0, -100)
    page.keyboard.up("Control")
    page.wait_for_function("() => view.zoom > 1")
    assert spread(page) > 1.2 * whole and places(page)["n25"] == pytest.approx((x, y), abs=1)
    page.mouse.down()
    page.mouse.move(x - 40, y + 20)
    page.mouse.up()
    assert places(page)["n25"] == pytest.approx((x - 40, y + 20), abs=1)
    assert not texts(page, "#details h3")
    page.click("#zoom-all")
    assert spread(page) == pytest.approx(whole)

    page.focus("#layout")
    at, visited = places(page), []
    for key in ("Tab", "ArrowDown", "ArrowLeft", "ArrowRight"):
        page.keyboard.press(key)
        visited += texts(page, "#tip strong")
    assert at[visited[-1]][0] > at[visited[-2]][0]
    page.keyboard.press("Enter")
    assert texts(page, "#details h3") == visited[-1:]
    page.keyboard.press("+")
    page.keyboard.press("Escape")
    assert spread(page) == pytest.approx(1.5 * whole) and not texts(page, "#details h3")


def test_on_a_phone_a_tap_picks_and_a_pinch_zooms(browser, folder):
    with opened(browser, folder, 375, has_touch=True, is_mobile=True) as page:
        whole, (x, y) = spread(page), places(page)["n25"]
        page.touchscreen.tap(x, y)
        assert texts(page, "#tip strong") == texts(page, "#details h3") == ["n25"]
        screen, y = page.context.new_cdp_session(page), places(page)["n25"][1]
        for kind, gap in (("touchStart", 30), ("touchMove", 50), ("touchMove", 60)):
            fingers = [{"x": 180 + side * gap, "y": y, "id": side + 1} for side in (-1, 1)]
            screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
        screen.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
        assert spread(page) == pytest.approx(2 * whole, rel=0.05)
        assert texts(page, "#details h3") == ["n25"]


def test_print_has_the_readers_view_and_without_javascript_there_is_a_picture(
    browser, folder, page
):
    assert page.is_visible("#map") and not page.is_visible(".static")
    page.select_option("#colour", label="age")
    page.pdf()
    page.emulate_media(media="print")
    assert not page.is_visible("#map")
    printed = np.array(Image.open(io.BytesIO(page.locator("#printed").screenshot())).convert("RGB"))
    assert (printed == (253, 231, 37)).all(axis=2).any() and not (printed == ORANGE).all(
        axis=2
    ).any()
    with opened(browser, folder, java_script_enabled=False) as plain:
        assert plain.is_visible(".static") and not plain.is_visible("#map")


def test_a_large_undirected_fit_with_layers_says_what_is_not_drawn(browser, tmp_path, monkeypatch):
    monkeypatch.setattr(explorer, "MOST_DRAWN", 20)
    monkeypatch.setattr(explorer, "MOST_LISTED", 30)
    net = jc.generate(40, 1, avg_degree=8)[0]
    net = net.replace(
        sources=np.r_[net.sources, net.targets], targets=np.r_[net.targets, net.sources]
    )
    params = jc.Params(np.ones((40, 1)), np.ones((40, 1)), np.full((2, 1, 1), 0.25), None)
    analysis_of(jc.Fit(net.replace(layers={"<b>a": net, "<b>b": net}), params)).save(tmp_path)
    with opened(browser, tmp_path) as page:
        drawn = [int(name) for name in places(page)]
        assert sorted(net.out_degrees[drawn]) == sorted(net.out_degrees)[20:]
        assert "The 20 best-connected of the 40 nodes" in page.inner_text("#shown")
        assert re.match("30 of 40 nodes.*memberships.csv", page.inner_text("#count"))
        page.locator("#members td button").first.click()
        assert re.fullmatch(r"with \d+ in <b>.: 20%", texts(page, "#likely li")[0])
        assert not page.locator("#sent").count()
        page.locator("#members td button").last.click()
        assert "not among the best-connected" in page.inner_text("#details")


@pytest.mark.filterwarnings("ignore::jcrep_jax.InputWarning")
def test_the_picture_shows_the_ties_of_the_chosen_wave(browser, tmp_path):
    states = panels.random_states(12, 3, 0, (0, 0.05, 0.75, 0.2))
    net = jc.as_network(
        dict(zip(HOSTILE[:3], panels.panel_of(states).layers.values(), strict=True)), waves=True
    )
    plain, bonds = (
        panels.posterior_of(net, panels.lasting(12), panels.waves_term(3, x)) for x in (None, 1.0)
    )
    analysis_of(plain, bonds=bonds).save(tmp_path)
    drawn = "nodes.flatMap((node) => [...node.to].map((other) => [+node.name, +other.name]))"
    with opened(browser, tmp_path) as page:
        assert sorted(page.evaluate(drawn)) == np.argwhere(states[2] == 1).tolist()
        for label, ties in ((HOSTILE[1], states[1] == 1), ("Any", (states == 1).any(axis=0))):
            page.select_option("#wave", label=label)
            assert sorted(page.evaluate(drawn)) == np.argwhere(ties).tolist()
            assert page.evaluate("scene.ties.length") == (ties | ties.T).sum() / 2
        assert f"{HOSTILE[0]} → {HOSTILE[1]}" in page.inner_text("#changes")
        page.select_option("#wave", label=HOSTILE[1])
        before, now = states[0], states[1]
        node = int(np.argmax(((before == 1) & (now == 0)).sum(axis=1)))
        page.evaluate(f"pick(nodes.find((node) => node.name === '{node}'))")
        counts = f"ends {(now[node] == 1).sum()}, receives {(now[:, node] == 1).sum()} in wave"
        assert counts in page.inner_text("#details")
        for change, was, is_now in (("formed", 0, 1), ("dropped", 1, 0)):
            changed = (before == was) & (now == is_now)
            for side, others in (("sent", changed[node]), ("received", changed[:, node])):
                listed = sorted(map(int, texts(page, f"#{change}-{side} button")))
                assert listed == np.flatnonzero(others).tolist()
        assert page.evaluate("scene.dropped.length") == ((before == 1) & (now == 0)).sum() > 0
        assert f"Wave {HOSTILE[1]}" in page.evaluate("viewInWords()")
    assert "ies in any wave" in (tmp_path / "figures" / "network.svg").read_text("utf-8")


def test_tables_sort_follow_the_search_and_lead_to_the_network(page, analysis):
    def column(table, at):
        return texts(page, f"#{table} tbody tr:not([hidden]) td:nth-child({at})")

    page.click("#members th:has-text('Ties') button")
    degrees = sorted(NET.in_degrees + NET.out_degrees)
    assert list(map(int, column("members", 4))) == degrees
    page.click("#members th:has-text('Ties') button")
    assert list(map(int, column("members", 4))) == degrees[::-1]
    chances = column("missing", 3)
    page.click("#missing th:has-text('Probability') button")
    assert column("missing", 3) == chances[::-1] != chances

    name = next(x for x in analysis.missing_links["target"] if x != NET.nodes[0])
    page.fill("#search", name)
    ends = list(zip(column("missing", 1), column("missing", 2), strict=True))
    assert 0 < len(ends) < len(chances) and all(name in pair for pair in ends)
    page.locator("#missing tbody tr:not([hidden]) button", has_text=name).first.click()
    assert texts(page, "#details h3") == [name]


@pytest.mark.parametrize("query", ["Group=B", "class = b", "CLASS B"])
def test_a_group_is_found_by_either_word(page, query):
    page.fill("#search", query)
    assert set(members(page)) == set(NET.nodes[20:]) and not page.inner_text("#nothing")


def test_a_search_that_finds_nothing_says_why(page):
    page.fill("#search", "Group=2")
    assert "“<u>A</u>”, “B”" in page.inner_text("#nothing")
    page.fill("#search", "nobody")
    assert "“Community”, “Class”" in page.inner_text("#nothing")


def test_each_class_has_its_figures_under_the_users_word(page):
    assert texts(page, "#group-title") == texts(page, "#groups th")[:1] == ["Class"]
    assert "2 separate classes" in page.inner_text("#answer")
    ties = NET.to_scipy().toarray()[20:, 20:]
    expected = ["B", "20", f"{ties.sum():.0f}", f"{(ties * ties.T).sum() / ties.sum():.0%}"]
    assert texts(page, "#groups tbody tr:last-child td") == expected


def test_picking_a_community_brings_it_into_view(page):
    page.click("#communities tbody tr:last-child [data-search] button")
    assert set(members(page)) == set(NET.nodes[30:])
    box = page.locator("#map").bounding_box()
    assert box["y"] > -1 and box["y"] + box["height"] < 901
    in_view = "[...state.found].every((node) => isOnScreen(node))"
    assert page.evaluate(in_view)
    page.fill("#search", "")
    page.evaluate("setView(20, -1, -1)")
    page.click("#legend button:has-text('Community 1')")
    assert page.evaluate(in_view)


def test_figures_and_the_readers_view_can_be_saved(page, folder):
    def saved(selector):
        with page.expect_download() as download:
            page.click(selector)
        return download.value.path().read_bytes()

    figure = "[data-name=eta] button:has-text('{}')"
    on_disk = (folder / "figures" / "eta.svg").read_text("utf-8")
    assert saved(figure.format("SVG")).decode().split() == on_disk.split()
    assert Image.open(io.BytesIO(saved(figure.format("PNG")))).width > 1000
    page.select_option("#colour", label="age")
    view = np.array(Image.open(io.BytesIO(saved("#save"))).convert("RGB"))
    assert (view == (253, 231, 37)).all(axis=2).sum() > 2000
    assert not (view == ORANGE).all(axis=2).any()


def test_a_copied_table_is_a_table_and_stays_text(page):
    page.evaluate(
        """window.addEventListener("copy", ({clipboardData: x}) => {
            window.copied = [x.getData("text/html"), x.getData("text/plain")];
        })"""
    )
    page.click(".tools:has(+ div > #missing) > button")
    html, plain = page.evaluate("window.copied")
    assert html.count("<tr>") == plain.count("\n") + 1 == 11 and "<button" not in html
    assert "'=1+1" in plain and not re.search(r"(^|\t)=", plain, re.MULTILINE)


def test_after_back_the_picture_follows_the_menus(page, folder):
    page.select_option("#colour", label=SIDE)
    page.select_option("#group", label="B")
    page.goto((folder / "methods.txt").as_uri())
    page.go_back()
    page.wait_for_function("() => state.group?.name === 'B'")
    assert page.locator("#colour option:checked").text_content() == SIDE
    assert texts(page, "#legend button") == [LEFT, RIGHT]


def test_among_many_communities_pies_are_true_and_no_list_traps_the_reader(browser, tmp_path):
    net, k = jc.generate(230, 2, avg_degree=5)[0], 12
    names = [f"Åsa-Marie Ødegård-Þórsdóttir de la Peña {i}" for i in range(230)]
    u = np.full((230, k), 0.04) + (np.arange(230)[:, None] % k == np.arange(k)) * 0.52
    fit = jc.Fit(net.replace(nodes=names), jc.Params(u, u, 0.2 * np.eye(k), 2.0))
    analysis_of(fit).save(tmp_path)
    with opened(browser, tmp_path) as page:
        share_in_main_colour = """() => {
            const pen = Object.assign(document.createElement("canvas"), {width: 200, height: 200}).getContext("2d", {willReadFrequently: true});
            drawNode(pen, {...nodes[0], px: 100, py: 100, radius: 99});
            const pixels = [...new Uint32Array(pen.getImageData(0, 0, 200, 200).data.buffer)];
            pen.fillStyle = nodes[0].slices[0][0];
            pen.fillRect(0, 0, 1, 1);
            const main = new Uint32Array(pen.getImageData(0, 0, 1, 1).data.buffer)[0];
            return pixels.filter((x) => x === main).length / (Math.PI * 99 ** 2);
        }"""  # noqa: E501
        assert page.evaluate(share_in_main_colour) == pytest.approx(0.56, abs=0.04)
        assert len(members(page)) == 200
        page.click("#more")
        assert sorted(members(page)) == sorted(names)
        page.focus("#search")
        for _ in range(14):
            page.keyboard.press("Tab")
        assert not page.evaluate("byId('explorer').contains(document.activeElement)")
        page.fill("#search", "odegard-þorsdottir de la pena 229")
        assert members(page) == names[-1:]


def test_on_a_phone_a_wide_table_says_that_it_scrolls(browser, folder):
    with opened(browser, folder, 320) as page:
        cue = ".tools:has(+ div > #{}) .cue"
        page.wait_for_selector(cue.format("communities"))
        page.set_viewport_size({"width": 1000, "height": 900})
        page.wait_for_selector(cue.format("communities"), state="hidden")
        page.set_viewport_size({"width": 320, "height": 900})
