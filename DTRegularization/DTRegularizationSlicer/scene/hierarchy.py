"""The folders of Slicer's subject hierarchy that hold results."""

from __future__ import annotations

from collections.abc import Iterable

import slicer

from .kinds import Node

# An attribute of our folders. It is saved with scenes, so its name stays.
_MARK = "DTRegularization.Folder"


def folderOf(node: Node) -> int:
    """The item of the folder of results that holds a node; 0 if it lies in none."""
    tree = slicer.mrmlScene.GetSubjectHierarchyNode()
    item = tree.GetItemByDataNode(node) if node is not None else 0
    parent = tree.GetItemParent(item) if item else 0
    return parent if parent and tree.HasItemAttribute(parent, _MARK) else 0


def folderFor(source: Node, name: str, reused: int = 0) -> int:
    """A folder under the input's study, or else beside the input. It is new unless `reused`."""
    tree = slicer.mrmlScene.GetSubjectHierarchyNode()
    parent = tree.GetSceneItemID()
    if item := folderOf(source) or tree.GetItemByDataNode(source):
        study = slicer.vtkMRMLSubjectHierarchyConstants.GetDICOMLevelStudy()
        parent = tree.GetItemAncestorAtLevel(item, study) or tree.GetItemParent(item)
    if reused and reused != folderOf(source):
        tree.SetItemParent(reused, parent)
        if tree.GetItemName(reused) != name:
            tree.SetItemName(reused, tree.GenerateUniqueItemName(name))
        return reused
    folder = tree.CreateFolderItem(parent, tree.GenerateUniqueItemName(name))
    tree.SetItemAttribute(folder, _MARK, "1")
    return folder


def putInto(folder: int, nodes: Iterable[Node]) -> None:
    """Move nodes into a folder. A folder of results that they leave empty goes."""
    for node in nodes:
        left = folderOf(node)
        slicer.mrmlScene.GetSubjectHierarchyNode().CreateItem(folder, node)
        _removeIfEmpty(left)


def remove(node: Node) -> None:
    """Take a result out of the scene, with its folder if it was the last one there."""
    folder, tree = folderOf(node), slicer.mrmlScene.GetSubjectHierarchyNode()
    if item := tree.GetItemByDataNode(node):
        tree.RemoveItem(item, False, False)
    slicer.mrmlScene.RemoveNode(node)
    _removeIfEmpty(folder)


def _removeIfEmpty(folder: int) -> None:
    tree = slicer.mrmlScene.GetSubjectHierarchyNode()
    if folder and not tree.GetNumberOfItemChildren(folder):
        tree.RemoveItem(folder)
