// A round cavity of radius 1 and height 0.6, with a rod of radius 0.3 on its axis: gmsh -3 pillbox.geo
SetFactory("OpenCASCADE");
Cylinder(1) = {0, 0, 0, 0, 0, 0.6, 1};
Cylinder(2) = {0, 0, 0, 0, 0, 0.6, 0.3};
BooleanFragments{Volume{1, 2}; Delete;}{}

Physical Volume("rod") = {2};
Physical Volume("air") = {3};
Physical Surface("wall") = CombinedBoundary{Volume{:};};

Mesh.MeshSizeMax = 0.4;
Mesh.MeshSizeFromCurvature = 10;
Mesh.ElementOrder = 2;
