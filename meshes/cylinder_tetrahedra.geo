// The same cylinder in about a thousand straight tetrahedra, as gmsh makes them by default.
SetFactory("OpenCASCADE");
Cylinder(1) = {0, 0, -4, 0, 0, 8, 3};
