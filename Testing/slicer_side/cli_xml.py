"""The text of DTRegularizationCLI.xml."""

from xml.etree import ElementTree

import numpy as np
import slicer_side.places  # noqa: F401

# isort: split
from DTRegularizationSlicer.cli.parameters import DEFAULT, GROUPS, RETURNED, Group

from DTRegularizationLib import __version__

# Slicer gives a slider to a number that has constraints, which suits only a short range.
WIDEST_SLIDER = 100


def _add(parent, **children):
    for tag, text in children.items():
        ElementTree.SubElement(parent, tag).text = text


def _number(option, value):
    # Slicer shows as many decimals as the default has, and does not count an exponent.
    if option.kind == "int":
        return str(int(value))
    return np.format_float_positional(value, min_digits=2)


def _add_values(element, option):
    if option.kind == "choice":
        _add(element, default=option.default or DEFAULT)
        for choice in (DEFAULT,) * (option.default is None) + option.choices:
            _add(element, element=choice)
    elif option.kind == "bool":
        _add(element, default="false")
    elif option.default is not None:
        default, low, high = _number(option, option.default), option.minimum, option.maximum
        _add(element, default=default)
        if low is not None and high is not None and high - low <= WIDEST_SLIDER:
            _add(
                ElementTree.SubElement(element, "constraints"),
                minimum=_number(option, low),
                maximum=_number(option, high),
                step=_number(option, 10.0 ** -len(default.partition(".")[2])),
            )


def _add_parameter(parent, parameter):
    attributes = {"type": parameter.type, "fileExtensions": parameter.extensions}
    if parameter.tag == "point":
        attributes |= {"multiple": "true", "coordinateSystem": "ras"}
    element = ElementTree.SubElement(
        parent, parameter.tag, {name: value for name, value in attributes.items() if value}
    )
    _add(element, name=parameter.name)
    if parameter not in RETURNED:
        _add(element, longflag=parameter.name)
    _add(element, label=parameter.label, description=parameter.help)
    if parameter.channel:
        _add(element, channel=parameter.channel)
    if parameter.option:
        _add_values(element, parameter.option)


def cli_xml():
    root = ElementTree.Element("executable")
    _add(
        root,
        category="Diffusion",
        title="DT Regularization (batch)",
        description="Turns a short, noisy diffusion scan, or its tensors, into clean tensors, "
        "maps and fibers. Give one input and the outputs that you want. Research software, not "
        "for diagnosis.",
        version=__version__,
        license="BSD-3-Clause",
        contributor="The DTRegularization contributors",
    )
    for group in (GROUPS[0], Group("Result", RETURNED, advanced=False), *GROUPS[1:]):
        element = ElementTree.SubElement(root, "parameters", advanced=str(group.advanced).lower())
        _add(element, label=group.label, description=group.label)
        for parameter in group.parameters:
            _add_parameter(element, parameter)
    ElementTree.indent(root)
    # ASCII, because Slicer on Qt 5 reads the file in the locale's encoding.
    body = ElementTree.tostring(root, "us-ascii").decode()
    return (
        '<?xml version="1.0" encoding="utf-8"?>\n'
        f"<!-- Testing/generate.py writes this file from the method table. -->\n{body}\n"
    )
