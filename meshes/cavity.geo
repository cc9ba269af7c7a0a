// A cylindrical cavity of radius 1 and length 1, along z. The end at z = 1 is the window, and the rest is wall.
SetFactory("OpenCASCADE");
Cylinder(1) = {0, 0, 0, 0, 0, 1, 1};

Physical Surface("wall") = {1, 3};
Physical Surface("window") = {2};
Physical Volume("cavity") = {1};

Mesh.MeshSizeMin = 0.33;
Mesh.MeshSizeMax = 0.33;
