// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "covariance/window.h"
#include "streams/sites.h"

namespace gr::directloc {

struct DIRECTLOC_API BandSettings {
    /// Throws std::invalid_argument, with the remedy, for values that cannot work.
    BandSettings(const std::vector<int>& channels, int bands, std::vector<double> site_delays,
                 bool remove_offsets);

    int channels() const { return sites.back().end(); }
    /// Throws likewise for a window that is too short for the bands or too long to hold.
    void check_window(int64_t snapshots) const;
    /// Why this rate will not do, or nothing.
    std::string objection_to(double sample_rate) const;

    std::vector<SiteChannels> sites;
    int bands;
    std::vector<double> site_delays;
    bool remove_offsets;
};

/// The covariance in each sub-band of a window, with the sites' delays and offsets taken out.
///
/// It holds a whole window, since the offsets must be known before the first frame is multiplied.
class DIRECTLOC_API BandAccumulator {
public:
    BandAccumulator(const BandSettings& settings, double sample_rate, bool remove_mean = false,
                    const std::string& instruction_set = "");
    ~BandAccumulator();

    int channels() const { return d_settings.channels(); }
    int64_t count() const { return d_count; }

    /// Takes in samples `first` to `first + count` of each channel.
    void add(const Sample* const* channels, int64_t first, int64_t count);
    /// Ends the window. Its last `overlap` samples begin the next.
    WindowResult take(int64_t overlap = 0);
    /// Forgets all samples, after a gap or a retune.
    void reset();
    /// Single antennas have each window's own delays measured and taken out, unless this is off.
    void set_following(bool following) { d_following = following; }

private:
    struct Parts;

    Matrices multiply(const std::vector<const Sample*>& channels, int64_t count,
                      const std::vector<Sample>& means, const std::vector<double>& offsets,
                      const std::vector<double>& fractions);
    void advance_phases(const std::vector<double>& offsets, double centre);

    BandSettings d_settings;
    double d_sample_rate;
    bool d_remove_mean;
    bool d_following = true;
    std::vector<int64_t> d_delays; // in samples
    std::unique_ptr<Parts> d_parts;
    std::vector<std::vector<Sample>> d_held; // the window, then what is held back for the next
    std::vector<int64_t> d_held_back;
    int64_t d_count = 0;
    int64_t d_lead_in = 0; // the window's first samples, for which some site has nothing yet
    // Each site's correction at the last window's centre, so that averages see no steps of phase.
    std::vector<double> d_phases;
    std::vector<double> d_last_offsets;
    double d_last_centre = 0;
};

} // namespace gr::directloc
