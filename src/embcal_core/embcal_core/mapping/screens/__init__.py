"""The kinds of screen: each is a `show.Screen`."""
