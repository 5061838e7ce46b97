// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "estimation/algebra.h"

#include <vector>

namespace gr::directloc {

/// East, north and up in metres, or azimuth and elevation in degrees.
using Point = Eigen::Matrix<double, Eigen::Dynamic, 1, 0, 3, 1>;
/// A list of points, one in each row.
using Points = MatrixXd;

/// The box that is searched, and its grid. An axis with one node is fixed.
struct Region {
    Point low, high, step;
    std::vector<int> nodes;
    /// Whether the first axis is a whole circle of azimuth.
    bool wraps = false;

    int axes() const { return static_cast<int>(nodes.size()); }
    bool finds_direction() const { return axes() == 2; }
};

/// Each element's complex gain relative to an isotropic one: a row a channel, a column a direction,
/// with azimuth running fastest. With no columns, the elements are isotropic.
struct ElementPattern {
    MatrixXcd table;
    int azimuths = 0;
    /// The lowest and highest elevation in the table, in degrees.
    double lowest = 0, highest = 0;
};

/// Where a site and its elements are, how they respond, and how well that is known.
struct SiteGeometry {
    Eigen::Vector3d position;
    /// The vector from `position` to each element, as columns, in metres.
    Eigen::Matrix3Xd offsets;
    /// Columns: the site's +x, +y and +z.
    Eigen::Matrix3d axes;
    ElementPattern pattern;
    /// The mutual coupling matrix, which multiplies the steering vector. Empty if there is none.
    MatrixXcd coupling;
    /// The declared uncertainties, one sigma, in metres, degrees and seconds.
    double position_error = 0, heading_error = 0, clock_error = 0;
    /// Metres. If above 0, east and north are azimuthal equidistant map coordinates on a sphere of
    /// this radius, and up is the height above it. If 0, the coordinates are Cartesian.
    double earth_radius = 0;
};

/// The array manifold: each site's steering vector for a source at a point. Phases are relative to
/// each site's position.
class DIRECTLOC_API Manifold {
public:
    Manifold(std::vector<SiteGeometry> sites, Region region, double frequency, double speed);

    const Region& region() const { return d_region; }
    const SiteGeometry& site(int index) const { return d_sites[index]; }
    int sites() const { return static_cast<int>(d_sites.size()); }
    int channels() const { return d_first.back(); }
    /// A site's first channel among all channels, and its number of channels.
    int first(int site) const { return d_first[site]; }
    int size(int site) const { return d_first[site + 1] - d_first[site]; }
    /// Each site's first channel, and lastly the number of channels.
    const std::vector<int>& site_edges() const { return d_first; }
    /// The axes that are searched.
    const std::vector<int>& free_axes() const { return d_free; }
    double speed() const { return d_speed; }
    double frequency() const { return d_frequency; }
    double wavenumber() const { return 2 * pi * d_frequency / d_speed; }

    /// Writes the steering vector at `offset` Hz from the centre frequency and, unless `slopes` is
    /// null, its derivative along each axis, one after the other.
    void respond(int site, const Point& point, double offset, Complex* response,
                 Complex* slopes = nullptr) const;
    /// The steering vectors at the centre frequency, a column for each point.
    MatrixXcd responses(int site, const Points& points) const;

    /// The vector from the site to a position, or the unit vector of a direction.
    Eigen::Vector3d towards(int site, const Point& point) const;
    /// The travel time from the point to the site in seconds, and its derivative along each axis.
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
