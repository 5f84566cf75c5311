"""The few calls of Playwright's `Page` that the tests make, for a stock Firefox through Selenium.

Playwright drives only its own build of Firefox. Selectors here are plain CSS.
"""

import json
from types import SimpleNamespace

from selenium import webdriver
from selenium.webdriver import ActionChains, Keys

_KEYS = {
    "ArrowLeft": Keys.ARROW_LEFT,
    "ArrowRight": Keys.ARROW_RIGHT,
    "ArrowDown": Keys.ARROW_DOWN,
    "Enter": Keys.RETURN,
    "Tab": Keys.TAB,
}
_OFFLINE = {
    "network.dns.disabled": True,
    "network.proxy.type": 0,
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
    "fission.autostart": False,
    "dom.ipc.processPrelaunch.enabled": False,
}


class Firefox:
    def __init__(self, firefox, geckodriver):
        options = webdriver.FirefoxOptions()
        options.binary_location, options.enable_bidi = firefox, True
        options.add_argument("-headless")
        for name, value in _OFFLINE.items():
            options.set_preference(name, value)
        self._driver = driver = webdriver.Firefox(options, webdriver.FirefoxService(geckodriver))
        self.noise = []
        driver.script.add_console_message_handler(lambda entry: self.noise.append(entry.text))
        driver.script.add_javascript_error_handler(lambda entry: self.noise.append(entry.text))
        self.reload, self.go_back, self.close = driver.refresh, driver.back, driver.quit
        self.keyboard = SimpleNamespace(
            press=lambda key: self._act().send_keys(_KEYS.get(key, key)).perform(),
            type=lambda text: self._act().send_keys(text).perform(),
            down=lambda key: self._act().key_down(_KEYS[key]).perform(),
            up=lambda key: self._act().key_up(_KEYS[key]).perform(),
        )
        self.mouse = SimpleNamespace(
            move=self._move,
            down=lambda: self._act().click_and_hold().perform(),
            up=lambda: self._act().release().perform(),
            click=lambda x, y: (self._move(x, y), self._act().click().perform()),
        )

    def _act(self):
        return ActionChains(self._driver, duration=0)

    def _move(self, x, y):
        actions = self._act()
        actions.w3c_actions.pointer_action.move_to_location(round(x), round(y))
        actions.perform()

    def _find(self, selector):
        return self._driver.find_element("css selector", selector)

    def goto(self, url):
        self._driver.get(url)

    def set_viewport_size(self, size):
        window = self._driver.current_window_handle
        self._driver.browsing_context.set_viewport(context=window, viewport=size)

    def evaluate(self, expression):
        return self._driver.execute_script(f"return {expression}")

    def eval_on_selector(self, selector, function):
        return self.evaluate(f"({function})(document.querySelector({json.dumps(selector)}))")

    def eval_on_selector_all(self, selector, function):
        found = f"[...document.querySelectorAll({json.dumps(selector)})]"
        return self.evaluate(f"({function})({found})")

    def click(self, selector):
        self._find(selector).click()

    def select_option(self, selector, value):
        self.click(f"{selector} [value={json.dumps(value)}]")

    def inner_text(self, selector):
        return self._find(selector).get_property("innerText")

    def input_value(self, selector):
        return self._find(selector).get_property("value")

    def get_attribute(self, selector, name):
        return self._find(selector).get_dom_attribute(name)

    def is_visible(self, selector):
        return self._find(selector).is_displayed()
