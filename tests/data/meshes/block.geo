// The block-* files are Gmsh 4.15's exports of this: a 1 x 2 x 3 block of prisms, whose floor is in two groups.
//   gmsh -3 block.geo -format msh41 -o block-41.msh            (and msh22; with -bin for block-41-binary.msh)
//   gmsh -3 block.geo -format msh41 -order 2 -part 2 -save_all -save_parametric -o block-everything.msh
//   gmsh -3 block.geo -o block.inp
Point(1) = {0, 0, 0};
Extrude {1, 0, 0} { Point{1}; Layers{1}; }
Extrude {0, 2, 0} { Curve{1}; Layers{1}; }
Extrude {0, 0, 3} { Surface{5}; Layers{2}; Recombine; }
Physical Surface("floor") = {5};
Physical Surface("shell") = {5, 14, 18};
Physical Volume("a") = {1};
Physical Volume("b") = {1};
