"""slicer.i18n, with a language that only puts marks around each text."""

marks = ("", "")


def translate(context, text):
    return text.join(marks) if text else text


def tr(text):
    return translate("", text)
