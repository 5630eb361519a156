// A one-dimensional transect. A scenario's cell_size overrides the size given here.
length = 100;
size = 0.25;

Point(1) = {0, 0, 0, size};
Point(2) = {length, 0, 0, size};
Line(1) = {1, 2};

Physical Point("left") = {1};
Physical Point("right") = {2};
Physical Curve("default") = {1};
