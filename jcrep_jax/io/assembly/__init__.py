"""From a Draft to a Network, by the rules that hold for every form."""
