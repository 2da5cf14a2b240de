"""Released names, arguments, defaults and flags stay. The stored list may only grow."""

import interface


def test_nothing_released_has_gone_or_changed():
    released = set(interface.STORED.read_text("utf-8").splitlines())
    assert len(released) > 700
    today = interface.lines()
    # A flag that was required may gain a default: every command that gave it still works.
    today |= {f"{line.split(' default ')[0]} required" for line in today if " default " in line}
    assert sorted(released - today) == []


def test_no_released_function_or_command_needs_a_new_argument():
    released = set(interface.STORED.read_text("utf-8").splitlines())
    commands = {" ".join(line.split()[:2]) for line in released if line.startswith("jcrep ")}

    def is_new_demand(line):
        if line.startswith("jcrep "):
            return line.endswith(" required") and " ".join(line.split()[:2]) in commands
        name, _, argument = line.partition("(")
        if name == "jc.NetworkData":  # The manual never shows one being made by hand.
            return False
        return bool(argument) and "=" not in argument and "**" not in argument and name in released

    assert sorted(filter(is_new_demand, interface.lines() - released)) == []
