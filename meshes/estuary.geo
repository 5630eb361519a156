// An imaginary estuary, in km: a river on the left widens past a salt marsh and an island to the sea.
fine = 0.2;
coarse = 0.6;

// The south shore, from the river to the sea
Point(1) = {0, -1, 0, fine};
Point(2) = {5, -0.5, 0, fine};
Point(3) = {10, -2, 0, fine};
Point(4) = {14, -6, 0, fine};
Point(5) = {20, -7, 0, fine};
Point(6) = {24, -5, 0, fine};
Point(7) = {30, -9, 0, coarse};
// The north shore, from the sea back to the river
Point(8) = {30, 10, 0, coarse};
Point(9) = {22, 7.5, 0, coarse};
Point(10) = {14, 3, 0, coarse};
Point(11) = {6, 2, 0, fine};
Point(12) = {0, 1, 0, fine};
// The edge of the marsh
Point(13) = {17, -2.5, 0, fine};
// The island
Point(14) = {20, 2, 0, fine};
Point(15) = {23, 0.5, 0, fine};
Point(16) = {25.5, 2.5, 0, fine};
Point(17) = {23, 3.8, 0, fine};

Spline(1) = {1:3};
Spline(2) = {3:6};
Line(3) = {6, 7};
Line(4) = {7, 8};
Spline(5) = {8:12};
Line(6) = {12, 1};
Spline(7) = {3, 13, 6};
Spline(8) = {14:17, 14};

Curve Loop(1) = {1, 7, 3, 4, 5, 6};
Curve Loop(2) = {8};
Curve Loop(3) = {2, -7};
Plane Surface(1) = {1, 2};
Plane Surface(2) = {3};

Physical Surface("channel") = {1};
Physical Surface("marsh") = {2};
Physical Curve("river") = {6};
Physical Curve("sea") = {4};
Physical Curve("shore") = {1, 2, 3, 5, 8};
