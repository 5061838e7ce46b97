// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "covariance/window.h"
#include "streams/sites.h"

namespace gr::directloc {

/// The checked parameters of sub-band covariances. `site_delays` are in seconds.
struct DIRECTLOC_API BandSettings {
    /// Throws std::invalid_argument, with the remedy, for values that cannot work.
    BandSettings(const std::vector<int>& channels, int bands, std::vector<double> site_delays,
                 bool remove_offsets);

    int channels() const { return sites.back().end(); }
    /// Throws likewise for a window that is too short for the bands or too long to hold.
    void check_window(int64_t snapshots) const;
    /// Why this sample rate cannot be used, or empty if it can.
    std::string rate_error(double sample_rate) const;

    std::vector<SiteChannels> sites;
    int bands;
    std::vector<double> site_delays;
    bool remove_offsets;
};

/// The covariance in each sub-band of a window, with the sites' delays and frequency offsets
/// removed.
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
    /// If on, and some site is a single antenna, the remaining delays are measured in each window
    /// and removed too.
    void set_delay_tracking(bool tracking) { d_tracks_delays = tracking; }

private:
    struct Parts;

    Matrices multiply(const std::vector<const Sample*>& channels, int64_t count,
                      const std::vector<Sample>& means, const std::vector<double>& offsets,
                      const std::vector<double>& fractions);
    void advance_phases(const std::vector<double>& offsets, double centre);

    BandSettings d_settings;
    double d_sample_rate;
    bool d_remove_mean;
    bool d_tracks_delays = true;
    std::vector<int64_t> d_delays; // in samples
    std::unique_ptr<Parts> d_parts;
    std::vector<std::vector<Sample>> d_held; // the window, then what is held back for the next
    std::vector<int64_t> d_held_back;
    int64_t d_count = 0;
    int64_t d_lead_in = 0; // the window's first samples, for which some site has nothing yet
    // The phase, in cycles, removed from each site at the last window's centre. It is continued
    // from window to window, so that averages see no steps of phase.
    std::vector<double> d_phases;
    std::vector<double> d_last_offsets;
    double d_last_centre = 0;
};

} // namespace gr::directloc
