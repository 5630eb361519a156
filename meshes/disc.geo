// A disc centred on the origin. A scenario's cell_size overrides the size given here.
radius = 50;
size = 1;

Point(5) = {0, 0, 0, size};
For quarter In {1:4}
  Point(quarter) = {radius * Cos(quarter * Pi / 2), radius * Sin(quarter * Pi / 2), 0, size};
EndFor
For quarter In {1:4}
  Circle(quarter) = {quarter, 5, quarter % 4 + 1};
EndFor
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};

Physical Curve("edge") = {1:4};
Physical Surface("default") = {1};
