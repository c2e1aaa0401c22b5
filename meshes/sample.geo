// A small limb in mm: an elliptic muscle between two tendons, inside fat. It lies along z.
// Mesh it with: gmsh -3 meshes/sample.geo -o meshes/sample.msh
SetFactory("OpenCASCADE");

Disk(1) = {0, 0, -45, 10, 7};
first[] = Extrude {0, 0, 15} { Surface{1}; };
belly[] = Extrude {0, 0, 60} { Surface{first[0]}; };
last[] = Extrude {0, 0, 15} { Surface{belly[0]}; };
Cylinder(10) = {0, 0, -45, 0, 0, 90, 14};
BooleanFragments { Volume{:}; Delete; } { }

// Groups that are named like tissues need no entry in the scenario.
tendons[] = {first[1], last[1]};
rest[] = Volume{:};
rest[] -= {tendons[], belly[1]};
Physical Volume("muscle", 1) = {belly[1]};
Physical Volume("tendon", 2) = {tendons[]};
Physical Volume("fat", 3) = {rest[]};

Mesh.MeshSizeMin = 4;
Mesh.MeshSizeMax = 4;
Mesh.ElementOrder = 2;
Mesh.Binary = 1;
