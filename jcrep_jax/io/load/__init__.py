"""The first step: a file or an object becomes tables, or a graph whose form leaves no doubt."""
