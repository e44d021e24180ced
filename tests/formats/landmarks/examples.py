"""One small file of each text format, with the points it holds as (x, y[, z])."""

import json

import numpy as np

NAN = np.nan
XY = [[1.5, 2.25], [1030.125, 40], [5, 6.75]]
XYZ = [[1.5, 2.25, 3], [1030.125, 40, -5.5], [5, 6.75, 7]]
OTHER = [[11.5, 12], [13, 14.5], [15.25, 16]]
RAS = (np.array(XYZ) * (-1, -1, 1)).tolist()


def rows(template, *tables):
    return "".join(
        template.format(number, *np.concatenate(row).tolist()) + "\n"
        for number, row in enumerate(zip(*tables, strict=True), 1)
    )


FCSV_HEAD = (
    "# Markups fiducial file version = 5.6\n# CoordinateSystem = {}\n# columns = "
    "id,x,y,z,ow,ox,oy,oz,vis,sel,lock,label,desc,associatedNodeID\n"
)

# name: (text, moving or only points, fixed points)
EXAMPLES = {
    "imagej.csv": (" ,Area,X,Y,FeretX,FeretY\n" + rows("{},0,{},{},9,9", XY), XY, None),
    "stack.csv": (
        "X,Y,Slice\n" + rows("{1},{2},{0}", XY),
        [[*p, z] for z, p in enumerate(XY)],
        None,
    ),
    "napari.csv": (
        "index,axis-0,axis-1,axis-2,score\n" + rows("{0}.0,{3},{2},{1},0.5", XYZ),
        XYZ,
        None,
    ),
    "ants.csv": ("x,y,z,t,label\n" + rows("{1},{2},{3},0,{0}", XYZ), XYZ, None),
    "rowcol.csv": ("name,row,col\n" + rows("Zoë {0},{2},{1}", XY), XY, None),
    "slicer-table.csv": (
        "label,r,a,s,defined\n" + rows("F{},{},{},{},1", RAS) + "F4,0,0,0,0\n",
        [*XYZ, [NAN] * 3],
        None,
    ),
    "own.csv": (
        "name,x_fixed,y_fixed,Moving X (µm),Moving Y (µm)\n" + rows("p{},{},{},{},{}", OTHER, XY),
        XY,
        OTHER,
    ),
    "bunwarpj.txt": (
        "Index\txSource\tySource\txTarget\tyTarget\n"
        + rows("  {}\t  {}\t  {}\t  {}\t  {}", XY, OTHER),
        XY,
        OTHER,
    ),
    "bigwarp.csv": (
        rows('"Pt-{}","true","{}","{}","{}","{}"', XY, OTHER)
        + '"Pt-9","false","7.5","8","Infinity","Infinity"\n',
        [*XY, [7.5, 8]],
        [*OTHER, [NAN, NAN]],
    ),
    "bigwarp.json": (
        json.dumps(
            {
                "type": "Affine",
                "landmarks": {
                    "numDimensions": 2,
                    "names": list("abcd"),
                    "active": [True] * 4,
                    "movingPoints": [*XY, [np.inf] * 2],
                    "fixedPoints": [*OTHER, [1, 2]],
                },
            },
            indent=1,
        ),
        [*XY, [NAN, NAN]],
        [*OTHER, [1, 2]],
    ),
    "ras.fcsv": (
        FCSV_HEAD.format("RAS")
        + rows('n{0},{1},{2},{3},0,0,0,1,1,1,0,"F, {0}",,,2,0', RAS)
        + "n4,0,0,0,0,0,0,1,1,1,0,F4,,,0,0\n",
        [*XYZ, [NAN] * 3],
        None,
    ),
    "lps.fcsv": (
        FCSV_HEAD.format(1) + rows("n{0},{1},{2},{3},0,0,0,1,1,1,0,F{0},,", XYZ),
        XYZ,
        None,
    ),
    "slicer3.fcsv": (
        "# Fiducial List file\n# numPoints = 3\n" + rows("F{},{},{},{},1,1", RAS),
        XYZ,
        None,
    ),
    "markups.json": (
        json.dumps(
            {
                "markups": [
                    {
                        "type": "Fiducial",
                        "coordinateSystem": "RAS",
                        "controlPoints": [
                            *({"label": "a", "position": p} for p in RAS),
                            {"position": "", "positionStatus": "undefined"},
                        ],
                    }
                ]
            },
            indent=1,
        ),
        [*XYZ, [NAN] * 3],
        None,
    ),
    "elastix.txt": ("point\n3\n" + rows("{1} {2} {3}", XYZ), XYZ, None),
    "index.pts": ("3\n" + rows("{1} {2}", XY), XY, None),
    "outputpoints.txt": (
        rows(
            "Point\t{}\t; InputIndex = [ 1 2 ]\t; InputPoint = [ {} {} ]\t; OutputPoint = [ "
            "{} {} ]\t; Deformation = [ 0 0 ]",
            OTHER,
            XY,
        ),
        XY,
        OTHER,
    ),
    "one.tag": (
        "MNI Tag Point File\nVolumes = 1;\n% a comment\nPoints =\n"
        + rows(' {1} {2} {3} 1 2 3 "tip; {0}"', RAS)
        + ";\n",
        XYZ,
        None,
    ),
    "two.tag": (
        "MNI Tag Point File\nVolumes = 2;\nPoints =\n"
        + rows(" {1} {2} {3} {4} {5} {6} {0}", RAS, RAS[::-1])[:-1]
        + ";\n",
        XYZ[::-1],
        XYZ,
    ),
    "wings.tps": (
        "lm=3 wing\n"
        + rows("{1}\t{2}", XY)
        + "CURVES=1\nPOINTS=1\n9 9\nID=left\nSCALE=0.1\nLM=3\n"
        + rows("{1} {2}", OTHER)
        + "ID=right\n",
        XY,
        None,
    ),
}


def assert_holds(table, first, second):
    for points, expected in (
        ((table.points, first),)
        if second is None
        else ((table.moving, first), (table.fixed, second))
    ):
        np.testing.assert_array_equal(points[:, ::-1], expected)
