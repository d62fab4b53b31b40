"""Write MATLAB files: a dict is a struct, a tuple a struct array, and a list a cell array."""

import io

import h5py
import numpy as np
from scipy.io import savemat


def version5(variables, *, compressed=False):
    def convert(value):
        if isinstance(value, dict):
            return {name: convert(field) for name, field in value.items()}
        if isinstance(value, tuple):
            rows = [tuple(map(convert, row.values())) for row in value]
            return np.array(rows, [(name, object) for name in value[0]])
        if isinstance(value, list):
            cells = np.empty(len(value), object)
            for place, item in enumerate(value):
                cells[place] = convert(item)
            return cells
        return value

    savemat(buffer := io.BytesIO(), convert(variables), do_compression=compressed)
    return b"MATLAB 5.0 MAT-file".ljust(116) + buffer.getvalue()[116:]


def version7(variables):
    return version5(variables, compressed=True)


def version73(variables, edit=None):
    def write(group, name, value, kind=None):
        if isinstance(value, dict | tuple):
            node, kind = group.create_group(name), "struct"
            for field in value if isinstance(value, dict) else ():
                write(node, field, value[field])
            for field in value[0] if isinstance(value, tuple) else ():
                node[field] = references([row[field] for row in value])
        else:
            if isinstance(value, list):
                data, kind = references(value), "cell"
            elif isinstance(value, str):
                data, kind = np.frombuffer(value.encode("utf-16-le"), "u2")[:, None], "char"
            else:
                data, kind = np.atleast_2d(value).T, "double"
            node = group.create_dataset(name, data=data)
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    def references(items):
        links = [write(store, str(next(numbers)), item).ref for item in items]
        return np.array(links, h5py.ref_dtype)[:, None]

    with h5py.File(buffer := io.BytesIO(), "w", userblock_size=512) as file:
        store, numbers = file.create_group("#refs#"), iter(range(10**6))
        for name, value in variables.items():
            write(file, name, value)
        if edit:
            edit(file)
    return b"MATLAB 7.3 MAT-file".ljust(512) + buffer.getvalue()[512:]
