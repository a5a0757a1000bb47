from django.contrib.messages import SUCCESS, WARNING, Message
from django.template import Context, Template
from django.template.loader import render_to_string


def test_messages_that_were_left_twice_are_shown_once():
    left = [Message(SUCCESS, "Imported."), Message(WARNING, "It has copies.")] * 2
    shown = Template("{% for message in messages|once_each %}{{ message }} {% endfor %}").render(
        Context({"messages": left})
    )
    assert shown == "Imported. It has copies. "


def test_the_page_of_a_server_error_needs_no_request():
    assert "<main" in render_to_string("500.html")
