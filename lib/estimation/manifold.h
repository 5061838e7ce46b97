// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimation/algebra.h"

#include <vector>

namespace gr::directloc {

/// East, north and up in metres, or azimuth and elevation in degrees.
using Point = Eigen::Matrix<double, Eigen::Dynamic, 1, 0, 3, 1>;
/// One point a row.
using Points = MatrixXd;

/// The box that is searched, and its grid. An axis with one node is fixed.
struct Region {
    Point low, high, step;
    std::vector<int> nodes;
    /// The first axis is a whole circle.
    bool wraps = false;

    int axes() const { return static_cast<int>(nodes.size()); }
    bool finds_direction() const { return axes() == 2; }
};

/// How each element differs from an ideal one: a row a channel, a column a direction, with azimuth
/// running fastest. No columns: the elements are ideal.
struct ElementPattern {
    MatrixXcd table;
    int azimuths = 0;
    double lowest = 0, highest = 0;
};

struct SiteGeometry {
    Eigen::Vector3d position;
    /// From the position to each element, a column each.
    Eigen::Matrix3Xd offsets;
    /// Columns: the site's +x, +y and +z.
    Eigen::Matrix3d axes;
    ElementPattern pattern;
    /// Mixes the elements' responses. Empty: none hears another.
    MatrixXcd coupling;
    /// One sigma, in metres, degrees and seconds.
    double position_error = 0, heading_error = 0, clock_error = 0;
    /// Above 0 where east and north are a map of a round earth, and up is a height.
    double earth_radius = 0;
};

/// How the sites hear a point. Phases are relative to each site's position.
class DIRECTLOC_API Manifold {
public:
    Manifold(std::vector<SiteGeometry> sites, Region region, double frequency, double speed);

    const Region& region() const { return d_region; }
    const SiteGeometry& site(int index) const { return d_sites[index]; }
    int sites() const { return static_cast<int>(d_sites.size()); }
    int channels() const { return d_first.back(); }
    int first(int site) const { return d_first[site]; }
    int size(int site) const { return d_first[site + 1] - d_first[site]; }
    const std::vector<int>& site_edges() const { return d_first; }
    /// The axes that are searched.
    const std::vector<int>& free_axes() const { return d_free; }
    double speed() const { return d_speed; }
    double frequency() const { return d_frequency; }
    double wavenumber() const { return 2 * pi * d_frequency / d_speed; }

    /// Writes the response at `offset` Hz from the centre frequency and, unless `slopes` is null,
    /// its derivative along each axis, one after the other.
    void respond(int site, const Point& point, double offset, Complex* response,
                 Complex* slopes = nullptr) const;
    /// A column for each point.
    MatrixXcd responses(int site, const Points& points) const;

    /// From the site to a position, or the unit vector of a direction.
    Eigen::Vector3d towards(int site, const Point& point) const;
    /// Seconds from the point to the site, and their derivative along each axis.
    double delay(int site, const Point& point) const;
    Point delay_slope(int site, const Point& point) const;

    /// The point that the site would see `degrees` further clockwise.
    Point turned(int site, const Point& point, double degrees) const;
    /// How the point moves for each degree of bearing, as seen from the site.
    Point bearing_slope(int site, const Point& point) const;

private:
    void apply_pattern(int site, const Point& point, Complex* response, Complex* slopes) const;

    std::vector<SiteGeometry> d_sites;
    Region d_region;
    double d_frequency, d_speed;
    std::vector<int> d_first, d_free;
};

} // namespace gr::directloc
