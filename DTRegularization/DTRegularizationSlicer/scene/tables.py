"""Tables, and the plot of a bundle's profile."""

from __future__ import annotations

import math
from typing import Any

import slicer
import vtk

from ..child.tasks import Sheet
from ..text import tr as _
from ..text.labels import heading
from .kinds import CHART, Node


def tableOf(sheet: Sheet) -> Any:
    """A vtkTable. A column of numbers stays numbers, with NaN in an empty cell."""
    table = vtk.vtkTable()
    for name, cells in sheet.columns.items():
        if all(isinstance(cell, int) for cell in cells):
            column = vtk.vtkIntArray()
        elif any(isinstance(cell, str) for cell in cells):
            column, cells = vtk.vtkStringArray(), [cell or "" for cell in cells]
        else:
            column, cells = vtk.vtkDoubleArray(), [math.nan if c is None else c for c in cells]
        column.SetName(name)
        for cell in cells:
            column.InsertNextValue(cell)
        table.AddColumn(column)
    return table


def fillTable(table: Any, node: Node) -> None:
    """Put a vtkTable into a table node."""
    node.SetAndObserveTable(table)
    for name in map(table.GetColumnName, range(table.GetNumberOfColumns())):
        text, unit = heading(name)
        node.SetColumnTitle(name, text)
        node.SetColumnUnitLabel(name, unit)
    node.SetUseColumnTitleAsColumnHeader(True)
    node.SetLocked(True)


def plotProfile(table: Node, name: str, bundle: str) -> list[Node]:
    """The chart of FA along a bundle, and its series. A table that has them keeps them."""
    scene = slicer.mrmlScene
    chart = table.GetNodeReference(CHART) or scene.AddNewNodeByClass("vtkMRMLPlotChartNode", name)
    table.SetNodeReferenceID(CHART, chart.GetID())
    series = chart.GetPlotSeriesNode() or scene.AddNewNodeByClass("vtkMRMLPlotSeriesNode", name)
    series.SetAndObserveTableNodeID(table.GetID())
    series.SetPlotType(series.PlotTypeScatter)
    series.SetMarkerStyle(series.MarkerStyleNone)
    series.SetColor(0.1, 0.35, 0.75)
    series.SetLineWidth(3)
    series.SetXColumnName("position_mm")
    series.SetYColumnName("fa_mean")
    chart.SetAndObservePlotSeriesNodeID(series.GetID())
    chart.SetTitle(bundle)
    chart.SetLegendVisibility(False)
    chart.SetXAxisTitle(_("Position along the bundle (mm)"))
    chart.SetYAxisTitle(_("Mean FA"))
    chart.SetYAxisRangeAuto(False)
    chart.SetYAxisRange(0, 1)
    return [chart, series]


def chartNodes(table: Node) -> list[Node]:
    """The chart and the series that were made for a table, if they are there."""
    chart = table.GetNodeReference(CHART)
    return [node for node in (chart, chart and chart.GetPlotSeriesNode()) if node]
